import { utf8Bytes } from "../../gateway/placeholders/values.js";
import { escapeByte, offsetAfter, toBytes } from "../../gateway/routing/spelling.js";
import { pathEnd, resolveDotSegments } from "../../gateway/routing/target.js";
import { compileRe2 } from "../../util/regex.js";
import { compileReplacer, joinPieces } from "../../util/regex-replace.js";
import type { PathChange, RewritePathOptions } from "./index.js";

/** What the backend may be told of a change. Both are fit for a header. */
interface PathNotes {
  readonly stripped?: string;
  readonly replaced?: string;
}

/** The new target, or why the request is refused. */
export type RewrittenTarget = (PathNotes & { readonly target: string }) | { readonly fault: string };

/** Undefined leaves the path as it is. */
type PathEdit = (path: string) => (PathNotes & { readonly path: string }) | { fault: string } | undefined;

const MAX_PATH_LENGTH = 64 * 1024;
const NOT_IN_PATH = /[^\w\-.~!$&'()*+,;=:@/[\]%]|%(?![\da-f]{2})/gi;

/** Keeps the escapes that the text has, and makes one of every other byte that cannot stand in a path. */
const escaped = (bytes: string): string => bytes.replace(NOT_IN_PATH, escapeByte);

/** For text that is not percent-encoded, in which `%` so stands for itself. */
const encoded = (text: string): string => escaped(utf8Bytes(text).replaceAll("%", "%25"));

/** Takes the first `length` decoded bytes off, and leaves the escapes of the rest as the client wrote them. */
function withoutStart(path: string, length: number): string {
  // A slash is about to be put in front, and an encoded one would then make two.
  return path.slice(offsetAfter(path, length)).replace(/^%2f/i, "/");
}

function stripping(prefixes: readonly string[]): PathEdit {
  const known = prefixes.map((prefix) => ({ bytes: utf8Bytes(prefix), stripped: encoded(prefix) }));
  return (path) => {
    const decoded = toBytes(path);
    const found = known.find(({ bytes }) => decoded.startsWith(bytes));
    return found && { path: withoutStart(path, found.bytes.length), stripped: found.stripped };
  };
}

function strippingByRegex(sources: readonly string[]): PathEdit {
  const regexes = sources.map(compileRe2);
  return (path) => {
    const decoded = toBytes(path);
    const text = Buffer.from(decoded, "latin1").toString();
    for (const regex of regexes) {
      const matcher = regex.matcher(text);
      const prefix = (matcher.find() && matcher.group()) || "";
      const bytes = utf8Bytes(prefix);
      if (prefix !== "" && decoded.startsWith(bytes))
        return { path: withoutStart(path, bytes.length), stripped: encoded(prefix) };
    }
    return undefined;
  };
}

function replacingByRegex(regex: string, replacement: string): PathEdit {
  const replace = compileReplacer(regex, replacement);
  return (path) => {
    const replaced = escaped(path);
    const pieces = replace(replaced);
    if (!pieces) return { fault: "the path has too many places to rewrite" };
    return pieces.length > 0 ? { path: escaped(utf8Bytes(joinPieces(pieces))), replaced } : undefined;
  };
}

function editOf(change: PathChange): PathEdit {
  switch (change.kind) {
    case "strip":
      return stripping(change.prefixes);
    case "strip_regex":
      return strippingByRegex(change.regexes);
    case "prepend": {
      const prefix = encoded(change.prefix);
      return (path) => ({ path: prefix + path });
    }
    case "replace": {
      const fixed = escaped(utf8Bytes(change.path));
      return (path) => ({ path: fixed, replaced: escaped(path) });
    }
    case "replace_regex":
      return replacingByRegex(change.regex, change.replacement);
  }
}

/** Exactly one slash, since `//name` and `/\name` are a host to a backend, or to a browser that it redirects there. */
const rooted = (path: string): string => `/${path.replace(/^\/+/, "").replace(/^\\/, "%5C")}`;

/** Throws if an expression is not RE2. */
export function compileRewriter(options: RewritePathOptions): (target: string) => RewrittenTarget {
  const edit = editOf(options);
  return (target) => {
    const end = pathEnd(target);
    const given = target.slice(0, end);
    const edited = edit(options.mergesSlashes ? given.replace(/\/{2,}/g, "/") : given);
    if (!edited) return { target };
    if ("fault" in edited) return edited;
    const path = options.leavesEmpty && edited.path === "" ? "" : rooted(edited.path);
    if (path.length > MAX_PATH_LENGTH) return { fault: "the rewritten path is too long" };
    // Without `/api`, `/api../admin` would climb out of whatever a later step or the backend puts in front.
    if (resolveDotSegments(path) !== path) return { fault: "the rewritten path has a dot segment" };
    return { ...edited, target: path + target.slice(end) };
  };
}
