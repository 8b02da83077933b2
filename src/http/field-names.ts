/** RFC 9110, 5.6.2. */
const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;

export const isToken = (text: string): boolean => TOKEN.test(text);

/** RFC 9110, 7.6.1 and 11.7: fields that concern one connection only. */
export function isHopByHop(key: string): boolean {
  switch (key) {
    case "connection":
    case "keep-alive":
    case "proxy-authenticate":
    case "proxy-authorization":
    case "proxy-connection":
    case "te":
    case "transfer-encoding":
    case "upgrade":
      return true;
    default:
      return false;
  }
}

/** The name of a field in one spelling. */
export interface FieldName {
  readonly name: string;
  /** In lower case. */
  readonly key: string;
  /** Whether a transport takes it out of the headers: it is `Host`, or concerns one connection only. */
  readonly forTransport: boolean;
}

/**
 * The names that were seen lately, each at the place of its hash. Messages use the same few names over and over,
 * and a known one needs no new strings. A client that invents names only pushes others out.
 */
const recent = new Array<FieldName | undefined>(1024).fill(undefined);
const LONGEST_REMEMBERED = 64;

/** V8 keeps one copy of each property name, and compares two such strings by their address alone. */
const interned = (text: string): string => Object.keys({ [text]: true })[0] as string;

/** The name in `text` from `start` to `end`, or undefined if that is no token. */
export function fieldNameAt(text: string, start: number, end: number): FieldName | undefined {
  const length = end - start;
  if (length <= 0) return undefined;
  const middle = text.charCodeAt(start + (length >> 1));
  const hash = ((length * 31 + text.charCodeAt(start)) * 31 + middle) * 31 + text.charCodeAt(end - 1);
  const place = hash & (recent.length - 1);
  const known = recent[place];
  if (known?.name.length === length && standsAt(known.name, text, start)) return known;

  const written = text.slice(start, end);
  if (!isToken(written)) return undefined;
  if (length > LONGEST_REMEMBERED) return { name: written, key: written.toLowerCase(), forTransport: false };
  const key = interned(written.toLowerCase());
  const name = { name: interned(written), key, forTransport: key === "host" || isHopByHop(key) };
  recent[place] = name;
  return name;
}

export const fieldName = (name: string): FieldName | undefined => fieldNameAt(name, 0, name.length);

/** As `startsWith`, which for so few characters costs more to call than to do. */
export function standsAt(expected: string, text: string, start: number): boolean {
  if (start + expected.length > text.length) return false;
  for (let at = 0; at < expected.length; at++) {
    if (expected.charCodeAt(at) !== text.charCodeAt(start + at)) return false;
  }
  return true;
}
