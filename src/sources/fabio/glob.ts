/** Fabio's host patterns: `*` and `?`, which both take dots too, `[a-c]`, `[!a-c]` and `{one,other}`. */

const PIECE = /\*+|\[!?(?:[a-z\d]-[a-z\d]|[\w.-]+)\]|[\s\S]/g;
const LITERAL = /^[\w.-]$/;

export const isGlob = (host: string): boolean => /[*?{[]/.test(host) && !/^\[.*:.*\]$/.test(host);

/** The plain text after the last special character. */
export const literalEnd = (glob: string): string => glob.split(/[*?\]}]/).at(-1) ?? "";

function classToRegex(piece: string): string | undefined {
  const negated = piece[1] === "!";
  const members = piece.slice(negated ? 2 : 1, -1);
  const [, from = "", to = ""] = /^([a-z\d])-([a-z\d])$/.exec(members) ?? [];
  if (from > to) return undefined;
  return `[${negated ? "^" : ""}${from ? members : members.replaceAll("-", "\\-")}]`;
}

/** An anchored expression, or undefined if the pattern is malformed. */
export function globToRegex(glob: string): string | undefined {
  let depth = 0;
  let regex = "";
  for (const piece of glob.match(PIECE) ?? []) {
    let next: string | undefined;
    if (piece[0] === "*") next = ".*";
    else if (piece === "?") next = ".";
    else if (piece.length > 1) next = classToRegex(piece);
    else if (piece === "{") next = "(?:";
    else if (piece === "}" && depth > 0) next = ")";
    else if (piece === "," && depth > 0) next = "|";
    else if (LITERAL.test(piece)) next = piece === "." ? "\\." : piece;
    if (next === undefined) return undefined;
    if (piece === "{") depth++;
    if (piece === "}") depth--;
    regex += next;
  }
  return depth === 0 ? `^${regex}$` : undefined;
}
