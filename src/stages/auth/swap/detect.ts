import { type Fields, trimBlanks } from "../../../http/fields.js";
import type { Tokens } from "../tokens.js";

const JWT_TYPE = /(?:^|,)[ \t]*application\/jwt[ \t]*(?:[;,]|$)/i;
const MARKER = /^x-gateway-(?:body|header|cookie)token$/;

/** Where the provider says that its answer holds JWTs. */
export interface JwtMarkers {
  readonly wholeBody: boolean;
  readonly members: readonly string[];
  readonly headers: readonly string[];
  readonly cookies: readonly string[];
}

export const isMarker = (key: string): boolean => MARKER.test(key);

/** Reads the marker headers and removes them. Undefined if the answer claims no JWT. */
export function takeMarks(fields: Fields): JwtMarkers | undefined {
  const wholeBody = JWT_TYPE.test(fields.get("content-type") ?? "");
  if (!wholeBody && !fields.lines.some(({ key }) => isMarker(key))) return undefined;
  const names = (key: string): string[] =>
    (fields.get(key) ?? "")
      .split(",")
      .map((name) => trimBlanks(name))
      .filter((name) => name !== "");
  const marks = {
    wholeBody,
    members: names("x-gateway-bodytoken"),
    headers: names("x-gateway-headertoken"),
    cookies: names("x-gateway-cookietoken"),
  };
  fields.deleteWhere(({ key }) => isMarker(key));
  return marks;
}

const DOTTED_RUN = /[\w.=-]{20,}/g;
const SIGNATURE = /^[\w-]*/;
/** How base64 spells a `{` that is followed by a quote, a space or a line break. */
const OBJECT_START = /e(?:y[IJA]|w[o0])/;
const ASCII_ESCAPE = /\\u00([2-7][0-9a-f])/gi;
const MAX_JWTS_CHECKED = 16;

/** The end of `part` from where a JOSE header starts, if it holds one. */
function joseHeaderIn(part: string): string | undefined {
  const last = part.slice(part.replace(/={1,2}$/, "").lastIndexOf("=") + 1);
  const start = last.search(OBJECT_START);
  const header = last.slice(start);
  return start >= 0 && Buffer.from(header, "base64url").includes('"alg"') ? header : undefined;
}

/** Everything like a JWT in a text, valid or not, also behind JSON's escapes. Takes linear time. */
export function* jwtsIn(text: string): Generator<string> {
  const plain = text.replace(ASCII_ESCAPE, (_escape, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  for (const [run] of plain.matchAll(DOTTED_RUN)) {
    const parts = run.split(".");
    for (const [index, part] of parts.slice(0, -2).entries()) {
      const header = joseHeaderIn(part);
      if (header) yield `${header}.${parts[index + 1]}.${SIGNATURE.exec(parts[index + 2] ?? "")?.[0]}`;
    }
  }
}

export const holdsJwt = (text: string): boolean => !jwtsIn(text).next().done;

/**
 * Whether a text holds a JWT that stands for a signed-in user, as opposed to a challenge that the provider made
 * for itself. With too many to check, it is taken to hold one. Throws KeysUnavailable.
 */
export async function holdsOurJwt(text: string, tokens: Pick<Tokens, "isOurs">): Promise<boolean> {
  const checked = new Set<string>();
  for (const jwt of jwtsIn(text)) {
    if (checked.has(jwt)) continue;
    if (checked.add(jwt).size > MAX_JWTS_CHECKED || (await tokens.isOurs(jwt))) return true;
  }
  return false;
}
