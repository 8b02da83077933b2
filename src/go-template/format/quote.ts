import { strayByte } from "../bytes.js";
import { ESCAPE_LETTERS, ESCAPED_CONTROLS } from "../literals.js";

export function hex(code: number | bigint, digits: number): string {
  return code.toString(16).padStart(digits, "0");
}

export function isPrintable(character: string): boolean {
  return /[\p{L}\p{M}\p{N}\p{P}\p{S} ]/u.test(character);
}

export function canBackquote(text: string): boolean {
  return !/[^\t -~\x80-\u{10ffff}]|[`\ufeff\p{Cs}]/u.test(text);
}

/** Writes `text` as a Go literal between two `mark`s. */
export function quote(text: string, mark: '"' | "'", asciiOnly: boolean): string {
  const body = text.replace(/["'\\]|[^ -~]/gu, (character) => {
    if (character === mark || character === "\\") return `\\${character}`;
    const code = character.codePointAt(0) ?? 0;
    if (isPrintable(character) && (code < 0x80 || !asciiOnly)) return character;
    const control = ESCAPED_CONTROLS.indexOf(character);
    if (control >= 0) return `\\${ESCAPE_LETTERS[control]}`;
    const byte = code < 0x80 ? code : strayByte(code);
    if (byte !== undefined) return `\\x${hex(byte, 2)}`;
    return code > 0xffff ? `\\U${hex(code, 8)}` : `\\u${hex(code, 4)}`;
  });
  return mark + body + mark;
}
