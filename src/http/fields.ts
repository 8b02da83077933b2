import { type FieldName, fieldName } from "./field-names.js";

const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export const isFieldValue = (text: string): boolean => FIELD_VALUE.test(text);

/** Removes spaces and tabs from both ends. `String.trim` would also take the byte 0xA0, which is data here. */
export function trimBlanks(text: string, start = 0, end = text.length): string {
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

const isBlank = (code: number): boolean => code === 0x20 || code === 0x09;

/** The members of a comma-separated list of tokens, in lower case. */
export function listMembers(list: string): string[] {
  const value = list.toLowerCase();
  if (!value.includes(",")) return value === "" ? [] : [value];
  return value
    .split(",")
    .map((member) => trimBlanks(member))
    .filter((member) => member !== "");
}

/** One line of a head. It never changes, so many messages may share it. */
export class Field {
  /** The name in lower case. */
  readonly key: string;
  /** The name as it was spelt. */
  readonly name: string;
  /** One character per byte (latin1). */
  readonly value: string;
  /**
   * Unless it is empty, this holds the line as HTTP/1.1 writes it, from `start` to `end`. Lines that stand side by
   * side in the head that they came in are so passed on as one piece of it.
   */
  readonly source: string;
  readonly start: number;
  readonly end: number;

  /** `value` is taken on trust. Text from anywhere but the parser goes through `Fields.line`. */
  constructor(
    { key, name }: Pick<FieldName, "key" | "name">,
    value: string,
    source = "",
    start = 0,
    end = 0,
  ) {
    this.key = key;
    this.name = name;
    this.value = value;
    this.source = source;
    this.start = start;
    this.end = end;
  }

  /** A copy by spreading would keep `source`, and so send the old value. `value` is taken on trust. */
  withValue(value: string): Field {
    return new Field(this, value);
  }
}

const notAllowed = (name: string): TypeError =>
  new TypeError(`the header ${JSON.stringify(name)} holds a character that HTTP does not allow`);

/** For code that makes many fields of one name, from values that it knows to be valid. */
export function checkedName(name: string): FieldName {
  const checked = fieldName(name);
  if (!checked) throw notAllowed(name);
  return checked;
}

/**
 * Header or trailer fields, in their order and spelling. Lookups take the name in lower case.
 * A list beats a map here: a message has few fields, and repeated ones stay apart.
 */
export class Fields {
  readonly lines: Field[];

  /** `lines` are taken on trust; text from anywhere but the parser goes through `append` or `set`. */
  constructor(lines: Field[] = []) {
    this.lines = lines;
  }

  /** The same lines with one source in common, so that a head which is written often takes them in one piece. */
  static packed(lines: readonly Field[]): Field[] {
    const source = lines.map(({ name, value }) => `${name}: ${value}\r\n`).join("");
    let end = 0;
    return lines.map((line) => {
      const start = end;
      end += line.name.length + line.value.length + ": \r\n".length;
      return new Field(line, source.slice(start + line.name.length + 2, end - 2), source, start, end);
    });
  }

  static from(record: Readonly<Record<string, string>>): Fields {
    const fields = new Fields();
    for (const [name, value] of Object.entries(record)) fields.append(name, value);
    return fields;
  }

  /** Checks a field once, so that it can be added to many messages with `lines.push`. */
  static line(name: string, value: string): Field {
    if (!isFieldValue(value)) throw notAllowed(name);
    // Joining makes one flat string, where adding would make a tree that each write has to walk.
    const source = [name, ": ", value, "\r\n"].join("");
    return new Field(checkedName(name), value, source, 0, source.length);
  }

  has(key: string): boolean {
    for (const line of this.lines) if (line.key === key) return true;
    return false;
  }

  /** The field's value; repeated lines are joined with commas (RFC 9110, 5.3). Use `all` for cookies. */
  get(key: string): string | undefined {
    let joined: string | undefined;
    for (const line of this.lines) {
      if (line.key === key) joined = joined === undefined ? line.value : `${joined}, ${line.value}`;
    }
    return joined;
  }

  all(key: string): string[] {
    return this.lines.filter((line) => line.key === key).map((line) => line.value);
  }

  /** The members of a comma-separated list of tokens, in lower case. */
  tokens(key: string): string[] {
    const value = this.get(key);
    return value === undefined ? [] : listMembers(value);
  }

  /** Throws a TypeError for text that could break out of its line. */
  append(name: string, value: string): void {
    this.lines.push(Fields.line(name, value));
  }

  set(name: string, value: string): void {
    this.put(Fields.line(name, value));
  }

  /** Like `set`, for a line that was checked before. */
  put(line: Field): void {
    this.delete(line.key);
    this.lines.push(line);
  }

  delete(key: string): void {
    if (this.has(key)) this.deleteWhere((line) => line.key === key);
  }

  deleteWhere(unwanted: (line: Field) => boolean): void {
    let kept = 0;
    for (const line of this.lines) if (!unwanted(line)) this.lines[kept++] = line;
    while (this.lines.length > kept) this.lines.pop();
  }

  /** Passes the value of each line of one field through `change`, in place. */
  update(key: string, change: (value: string) => string): void {
    for (let index = 0; index < this.lines.length; index++) {
      const line = this.lines[index];
      if (line?.key === key) this.lines[index] = Fields.line(line.name, change(line.value));
    }
  }

  clone(): Fields {
    return new Fields(this.lines.slice());
  }
}

const NOT_ASCII = /[\x80-\xff]/;

/** A header value holds one character for each byte. This reads those bytes as UTF-8. */
export const headerText = (value: string): string =>
  NOT_ASCII.test(value) ? Buffer.from(value, "latin1").toString() : value;

const OTHER_SIGN = /[^a-z\d-]/;
const OTHER_SIGNS = new RegExp(OTHER_SIGN, "g");

/** Many servers read `X_JWT` as `X-JWT`. PHP also reads `X.JWT` so, and some CGI servers any sign in that place. */
export const headerKey = (key: string): string =>
  OTHER_SIGN.test(key) ? key.replace(OTHER_SIGNS, "-") : key;
