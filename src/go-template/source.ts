export interface Position {
  /** Counted from 1. */
  readonly line: number;
  /** Counted from 1, in UTF-16 units. */
  readonly column: number;
  /** The index into the template's text. */
  readonly offset: number;
}

/** A template could not be parsed or rendered. The message is `file:line:column: reason`. */
export class TemplateError extends Error {
  override readonly name = "TemplateError";

  constructor(
    readonly file: string,
    readonly line: number,
    readonly column: number,
    readonly reason: string,
    options?: ErrorOptions,
  ) {
    super(`${file}:${line}:${column}: ${reason}`, options);
  }
}

/** What opens and closes an action. Neither is empty. */
export interface Delimiters {
  readonly left: string;
  readonly right: string;
}

/** A template's text, which turns offsets into lines and columns. */
export class SourceText {
  #lineStarts: number[] | undefined;

  constructor(
    readonly name: string,
    readonly text: string,
    readonly delimiters: Delimiters = { left: "{{", right: "}}" },
  ) {}

  locate(offset: number): Position {
    this.#lineStarts ??= [0, ...Array.from(this.text.matchAll(/\n/g), (match) => match.index + 1)];
    const starts = this.#lineStarts;
    let low = 0;
    let high = starts.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle - 1;
    }
    return { line: low + 1, column: offset - (starts[low] ?? 0) + 1, offset };
  }

  error(offset: number, reason: string): TemplateError {
    const { line, column } = this.locate(offset);
    return new TemplateError(this.name, line, column, reason);
  }

  /** Adds a position in the template to an error that has none yet. */
  wrap(offset: number, cause: unknown, prefix = ""): TemplateError {
    if (cause instanceof TemplateError) return cause;
    const { line, column } = this.locate(offset);
    const reason = prefix + (cause instanceof Error ? cause.message : String(cause));
    return new TemplateError(this.name, line, column, reason, { cause });
  }
}
