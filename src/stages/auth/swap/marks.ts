import { type Fields, trimBlanks } from "../../../http/fields.js";

const JWT_TYPE = /(?:^|,)[ \t]*application\/jwt[ \t]*(?:[;,]|$)/i;
const MARKER = /^x-gateway-(?:body|header|cookie)token$/;

/** Where the provider says that its answer holds JWTs. */
export interface Marks {
  readonly wholeBody: boolean;
  readonly members: readonly string[];
  readonly headers: readonly string[];
  readonly cookies: readonly string[];
}

export const isMarker = (key: string): boolean => MARKER.test(key);

/** Reads the marker headers and removes them. Undefined if the answer claims no JWT. */
export function takeMarks(fields: Fields): Marks | undefined {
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
