export const MAX_HCL_LENGTH = 8 * 1024 * 1024;
export const MAX_HCL_DEPTH = 64;
/** Bounds the memory of the tree, which a long run of tiny values would make far larger than the text. */
export const MAX_HCL_VALUES = 500_000;

/** Offsets are indexes into the text. */
export type HclValue = HclScalar | HclList | HclObject;

export interface HclScalar {
  readonly kind: "scalar";
  readonly offset: number;
  readonly value: string | number | boolean;
  /** A string's value, or anything else as it was written. */
  readonly text: string;
}

export interface HclList {
  readonly kind: "list";
  readonly offset: number;
  readonly items: readonly HclValue[];
}

/** A file, a block or an object. A name may be repeated, and what that means is up to the reader. */
export interface HclObject {
  readonly kind: "map";
  readonly offset: number;
  readonly entries: readonly HclEntry[];
}

export interface HclEntry {
  readonly offset: number;
  readonly name: string;
  readonly value: HclValue;
}

/** The reason never quotes the text, which may hold secrets. */
export class HclError extends Error {
  override readonly name = "HclError";
  /** Counted from 1. */
  readonly line: number;
  readonly column: number;

  constructor(
    text: string,
    readonly offset: number,
    readonly reason: string,
  ) {
    let line = 1;
    let start = 0;
    for (let end = text.indexOf("\n"); end >= 0 && end < offset; end = text.indexOf("\n", start)) {
      line++;
      start = end + 1;
    }
    super(`${line}:${offset - start + 1}: ${reason}`);
    this.line = line;
    this.column = offset - start + 1;
  }
}
