import { type Field, Fields, trimBlanks } from "../../../http/fields.js";
import { holdsJwt } from "./detect.js";
import type { TokenSwapper } from "./swapper.js";

const BEARER = /^bearer(?:[ \t]+|$)/i;
/** The name, `=` with any opening quote, the value, and the rest (RFC 6265, 5.2). */
const COOKIE = /^([^=;]*)(=[ \t]*"?)([^;" \t]*)(.*)$/s;

type Swap = (line: Field) => Promise<string> | undefined;

/** Whether any line changed. */
async function swapLines({ lines }: Fields, swap: Swap): Promise<boolean> {
  let changed = false;
  for (const [index, line] of lines.entries()) {
    const value = await swap(line);
    if (value === undefined) continue;
    lines[index] = Fields.line(line.name, value);
    changed = true;
  }
  return changed;
}

export function swapHeaders(
  headers: Fields,
  names: readonly string[],
  swapper: TokenSwapper,
): Promise<boolean> {
  const keys = names.map((name) => name.toLowerCase());
  return swapLines(headers, ({ key, value }) => {
    if (!keys.includes(key)) return undefined;
    const scheme = BEARER.exec(value)?.[0] ?? "";
    if (value === scheme) return undefined;
    return swapper.tokenFor(value.slice(scheme.length)).then((token) => scheme + token);
  });
}

export function swapCookies(
  headers: Fields,
  names: readonly string[],
  swapper: TokenSwapper,
): Promise<boolean> {
  return swapLines(headers, (line) => {
    if (line.key !== "set-cookie") return undefined;
    const [, name = "", equals = "", value = "", attributes = ""] = COOKIE.exec(line.value) ?? [];
    if (!names.includes(trimBlanks(name)) || value === "") return undefined;
    // PHP ends a session with the value `deleted`.
    if (removesCookie(attributes) && !holdsJwt(value)) return undefined;
    return swapper.tokenFor(value).then((token) => name + equals + token + attributes);
  });
}

function removesCookie(attributes: string): boolean {
  const maxAge = /;[ \t]*max-age=(-?\d+)/i.exec(attributes)?.[1];
  if (maxAge !== undefined) return Number(maxAge) <= 0;
  return Date.parse(/;[ \t]*expires=([^;]*)/i.exec(attributes)?.[1] ?? "") < Date.now();
}
