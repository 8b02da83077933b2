const DOTTED_RUN = /[\w.-]{20,}/g;
/** How base64 spells a `{` that is followed by a quote, a space or a line break. */
const OBJECT_START = /e(?:y[IJA]|w[o0])/;
const ASCII_ESCAPE = /\\u00([2-7][0-9a-f])/gi;

function isJoseHeader(part: string): boolean {
  const start = part.search(OBJECT_START);
  return start >= 0 && Buffer.from(part.slice(start), "base64url").includes('"alg"');
}

/** Whether text has something like a JWT in it, valid or not, also behind JSON's escapes. Takes linear time. */
export function holdsJwt(text: string): boolean {
  const plain = text.replace(ASCII_ESCAPE, (_escape, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  for (const [run] of plain.matchAll(DOTTED_RUN)) {
    if (run.split(".").slice(0, -2).some(isJoseHeader)) return true;
  }
  return false;
}
