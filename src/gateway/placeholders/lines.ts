import { checkedName, Field, Fields } from "../../http/fields.js";
import { namesIn, type PlaceholderName } from "../../util/placeholders.js";
import { compileValue } from "./expand.js";
import { type PlaceholderSource, utf8Bytes } from "./values.js";

/** Header name → its values, as the configuration gives them. */
export type HeaderValues = Readonly<Record<string, readonly string[]>>;

/** One configured header line, compiled. */
export interface LineTemplate {
  /** The name in lower case. */
  readonly key: string;
  readonly uses: readonly PlaceholderName[];
  /** Undefined if a claim is missing, or if a value cannot stand in its place. */
  line(source: PlaceholderSource): Field | undefined;
}

function compileLine(name: string, text: string, isLiteral: boolean): LineTemplate {
  const checked = checkedName(name);
  const { key } = checked;
  const uses = isLiteral ? [] : namesIn(text);
  if (uses.length === 0) {
    const fixed = Fields.line(name, utf8Bytes(text));
    return { key, uses, line: () => fixed };
  }
  const expand = compileValue(text, key);
  return {
    key,
    uses,
    line(source) {
      const value = expand(source);
      return value === undefined ? undefined : new Field(checked, value);
    },
  };
}

/** With `isLiteral`, what looks like a placeholder is text. */
export const compileLines = (headers: HeaderValues = {}, isLiteral = false): LineTemplate[] =>
  Object.entries(headers).flatMap(([name, values]) =>
    values.map((value) => compileLine(name, value, isLiteral)),
  );

export const anyUses = (templates: readonly LineTemplate[], name: PlaceholderName): boolean =>
  templates.some(({ uses }) => uses.includes(name));
