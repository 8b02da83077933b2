export type JsonObject = Readonly<Record<string, unknown>>;

export const isJsonObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Drops a byte order mark. */
const UTF8 = new TextDecoder();

/** Undefined for what is not JSON. The parser's own message is of no use: it quotes the text, secrets and all. */
export function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(UTF8.decode(bytes));
  } catch {
    return undefined;
  }
}
