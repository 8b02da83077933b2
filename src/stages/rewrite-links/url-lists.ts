/** The small grammars in which headers and HTML attributes hold URLs among other text. */

import { decodeAll, type Escaping, editorOf, respellEdits, type Span, type UrlEditor } from "./edits.js";

/** Where the first group of each match stands. The pattern has the flags `d` and `g`. */
function* groupsOf(pattern: RegExp, value: string): Iterable<Span> {
  for (const { indices } of value.matchAll(pattern)) if (indices?.[1]) yield indices[1];
}

/** A value that is one URL. Spaces and control characters around it do not count. */
export const editUrl: UrlEditor = (value, map) => {
  let start = 0;
  let end = value.length;
  while (start < end && value.charCodeAt(start) <= 0x20) start++;
  while (start < end && value.charCodeAt(end - 1) <= 0x20) end--;
  const link = value.slice(start, end);
  const text = map(link);
  return text === link ? [] : [{ start, end, text }];
};

const WORD = /([^\t\n\f\r ]+)/dg;

/** URLs with spaces between them, as in `ping`. */
export const editUrlList = editorOf((value) => groupsOf(WORD, value));

const CANDIDATE_URL = /[^\t\n\f\r ,][^\t\n\f\r ]*/g;

/** `srcset`. A URL may hold commas, but those at its end separate it from the next (HTML, 4.8.4.3.10). */
export const editSrcset = editorOf(function* (value) {
  for (let at = 0; at >= 0; ) {
    CANDIDATE_URL.lastIndex = at;
    const found = CANDIDATE_URL.exec(value);
    if (!found) return;
    let end = found.index + found[0].length;
    while (value[end - 1] === ",") end--;
    yield [found.index, end];
    at = value.indexOf(",", end);
  }
});

const REFRESH_START = /^[\t\n\f\r ]*[\d.]+(?![\d.])[\t\n\f\r ;,]+(?:url[\t\n\f\r ]*=[\t\n\f\r ]*)?(["']?)/i;

/** The `Refresh` header and its `meta` element: `5; url=/next`, where `url=` and quotes are optional. */
export const editRefresh = editorOf((value) => {
  const [before, quote] = REFRESH_START.exec(value) ?? [];
  if (before === undefined) return [];
  const closing = quote ? value.indexOf(quote, before.length) : -1;
  return [[before.length, closing < 0 ? value.length : closing]];
});

const POLICY_WORD = /([^\t\n\f\r ;,]+)/dg;
const BARE_ORIGIN = /^\w+:\/\/[^/]*\/?$/;

/** The sources and `report-uri` of a content security policy. */
export const editPolicy: UrlEditor = (value, map) =>
  editorOf((policy) => groupsOf(POLICY_WORD, policy))(value, (link) => {
    if (!BARE_ORIGIN.test(link)) return map(link);
    // An origin allows every path, and so does its public form.
    const mapped = map(link);
    return mapped === link ? link : (/^\w+:\/\/[^/]+/.exec(mapped)?.[0] ?? link);
  });

const QUOTED = /"([^"]*)"/dg;

/** A header whose quoted strings may each be a URL, such as `Reporting-Endpoints`. */
export const editQuotedUrls = editorOf((value) => groupsOf(QUOTED, value));

const JSON_STRING = /"((?:[^"\\]|\\.)*)"?/dgs;
const editStrings = editorOf((json) => groupsOf(JSON_STRING, json));

/** PHP writes a slash as `\/`. */
const SLASH_ESCAPING: Escaping = {
  pattern: /\\./g,
  decode: (sequence) => (sequence === "\\/" ? "/" : sequence),
  encode: (text) => text,
};

const withPlainSlashes =
  (editor: UrlEditor): UrlEditor =>
  (written, map) => {
    const json = decodeAll(written, SLASH_ESCAPING);
    return respellEdits(editor(json, map), written, json, SLASH_ESCAPING);
  };

/** JSON in which any string may be a URL, even a member's name: an import map, or speculation rules. */
export const editJsonUrls = withPlainSlashes(editStrings);

const PATH_MEMBER = /"path"\s*:\s*"([^"]*)"/dg;
const editPathMember = editorOf((json) => groupsOf(PATH_MEMBER, json));

/** htmx's `HX-Location` is a URL, or a JSON object with the URL in `path`. */
export const editHxLocation: UrlEditor = (value, map) =>
  (value.startsWith("{") ? withPlainSlashes(editPathMember) : editUrl)(value, map);

/** In `WWW-Authenticate`: where to get a token. A realm that is no absolute URL is only a name. */
const CHALLENGE_URL = /\b(?:realm|resource_metadata|authorization_uri|error_uri)="(https?:\/\/[^"]*)"/dgi;

export const editChallenge = editorOf((value) => groupsOf(CHALLENGE_URL, value));

/** Every quoted parameter is matched, so that a `<` inside one is not taken for a link (RFC 8288, 3). */
const LINK_PART = /<([^<>]*)>|(?:\b(anchor|imagesrcset)[ \t]*=[ \t]*)?"((?:[^"\\]|\\.)*)"?/dgi;

/** The `Link` header: its targets, and the two parameters that hold URLs. */
export const editLinkHeader: UrlEditor = (value, map) =>
  [...value.matchAll(LINK_PART)].flatMap(({ 2: parameter, indices }) => {
    const [from, to] = indices?.[parameter ? 3 : 1] ?? [];
    if (from === undefined) return [];
    const edit = parameter?.toLowerCase() === "imagesrcset" ? editSrcset : editUrl;
    return edit(value.slice(from, to), map).map(({ start, end, text }) => ({
      start: from + start,
      end: from + end,
      text,
    }));
  });
