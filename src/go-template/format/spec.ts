/** One directive of a format, such as `%-8.2f`. The meanings are those of Go's package fmt. */
export interface FormatSpec {
  readonly verb: string;
  readonly plus: boolean;
  readonly minus: boolean;
  readonly sharp: boolean;
  readonly space: boolean;
  readonly zero: boolean;
  /** `%+v` names the fields of structs, and `%#v` writes Go syntax. Neither counts as the flag. */
  readonly style: "plain" | "names" | "syntax";
  readonly width: number;
  readonly precision: number | undefined;
}

export const PLAIN: FormatSpec = {
  verb: "v",
  plus: false,
  minus: false,
  sharp: false,
  space: false,
  zero: false,
  style: "plain",
  width: 0,
  precision: undefined,
};

/** Fills `text` to the width, which counts code points. */
export function pad(text: string, spec: FormatSpec, fill = spec.zero ? "0" : " "): string {
  if (text.length >= 2 * spec.width) return text;
  const room = Math.max(0, spec.width - [...text].length);
  return spec.minus ? text + " ".repeat(room) : fill.repeat(room) + text;
}

export function signOf(negative: boolean, spec: FormatSpec): string {
  return negative ? "-" : spec.plus ? "+" : spec.space ? " " : "";
}
