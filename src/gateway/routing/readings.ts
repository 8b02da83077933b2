import { escapeText, toBytes } from "./spelling.js";

type Reading = (path: string) => string;

/** nginx and Python's servers decode before they split. */
const decodeSlashes: Reading = (path) => path.replace(/%2f/gi, "/");
/** Windows, and any server that parses the target as a browser would. */
const backslashes: Reading = (path) => path.replace(/\\|%5c/gi, "/");
/** Java's servlet containers drop a segment's parameters. */
const dropParameters: Reading = (path) => path.replace(/(?:;|%3b)[^/]*/gi, "");
/** A second proxy or a framework decodes what was decoded already. */
const decodeTwice: Reading = (path) => path.replace(/%25(?=[0-9a-f]{2})/gi, "%");
/** C strings end at NUL, and a proxy that passes a decoded path on begins a query or a fragment in it. */
const cutShort: Reading = (path) => path.split(/%(?:00|3f|23)/i, 1)[0] as string;
/** Windows drops the dots and blanks that end a name, and some routers trim each segment. */
const trimSegments: Reading = (path) =>
  path
    .split("/")
    .map((segment) => segment.replace(/^(?:%20|%0[9a-d])+/i, "").replace(TRAILING_BLANKS, ""))
    .join("/");

/** The lookbehind makes it try each run once, and so keeps it linear. */
const TRAILING_BLANKS = /(?<!\.|%2e|%20|%0[9a-d]|%1[c-f]|%85|%a0)(?:\.|%2e|%20|%0[9a-d]|%1[c-f]|%85|%a0)+$/i;

/** Each is applied or not, in this order. Parameters may be dropped before or after slashes are decoded. */
const READINGS = [
  decodeTwice,
  dropParameters,
  decodeSlashes,
  backslashes,
  cutShort,
  dropParameters,
  trimSegments,
];

/** Bounds the work for one request. An ordinary path has a few readings at most. */
const MAX_TOTAL_LENGTH = 64 * 1024;

/** Express and others match a path undecoded, so to them `/%70ublic` and `//public` are not `/public`. */
const literally: Reading = (path) =>
  path.replace(/%(?=2[de]|3\d|[46][1-9a-f]|[57][0-9a]|5f|7e)/gi, "%25").replace(/(?<=[^/]\/)\//g, "%00/");

/**
 * `path`, and what common servers would make of it. Letter case is left to `foldCase`. `passedAsSpelt` says that the
 * backend also sees the client's spelling of the part that the route matched. Undefined if they are too many to try.
 */
export function otherReadings(path: string, passedAsSpelt: boolean): Set<string> | undefined {
  const paths = new Set([path]);
  for (const reading of READINGS) {
    for (const known of [...paths]) paths.add(reading(known));
    if (paths.size * path.length > MAX_TOTAL_LENGTH) return undefined;
  }
  if (passedAsSpelt) paths.add(literally(path));
  return new Set([...paths].map(withoutDotSegments));
}

/** A reading can uncover them. */
function withoutDotSegments(path: string): string {
  if (!/\/(?:\.|%2e)/i.test(path)) return path;
  const kept: string[] = [];
  for (const segment of path.split("/").slice(1)) {
    const bytes = toBytes(segment);
    if (bytes === "..") kept.pop();
    else if (bytes !== ".") kept.push(segment);
  }
  return `/${kept.join("/")}`;
}

const LETTERS_IN_ESCAPES = /%(?:[46][1-9a-f]|[57][0-9a])|(?:%[89a-f][0-9a-f]|[\x80-\xff])+/gi;

/** One spelling for the paths that a case-insensitive server or file system takes for the same. */
export function foldCase(path: string): string {
  return path
    .replace(LETTERS_IN_ESCAPES, (escapes) => {
      const text = Buffer.from(toBytes(escapes), "latin1").toString();
      return escapeText(text.normalize("NFKD").toUpperCase().toLowerCase());
    })
    .toLowerCase();
}
