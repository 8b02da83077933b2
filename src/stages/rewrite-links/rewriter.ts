import type { Edit } from "./edits.js";

/** Rewrites a document that comes in pieces. The result does not depend on where the pieces end. */
export interface Rewriter {
  /** Takes the next piece and returns the output that is ready, which after the last piece is all of it. */
  write(piece: Buffer, last: boolean): Buffer[];
  /**
   * Whether the output so far should be sent in place of the input. If it is false at the end, the input should be
   * sent.
   */
  readonly changed: boolean;
  /** The bytes that it keeps in memory between two pieces. */
  readonly held: number;
}

/** The longest stretch of a document, such as an attribute's value, that is held back to be edited. */
export const MAX_EDIT_BYTES = 256 * 1024;

/** A scanner may have to read this far past a stretch to learn that it has ended. */
const LOOKAHEAD = 16;

/** In place of a position, when nothing is held back. */
export const NOWHERE = -1;

/**
 * The part that all scanners share: it keeps the text that they still need, and applies their edits.
 * Text is latin1, which keeps the bytes of any charset that extends ASCII. A position counts from the start of the
 * document, and an index from the start of `text`.
 */
export abstract class TextRewriter implements Rewriter {
  protected text = "";
  /** The position of the first character of `text`. */
  protected offset = 0;
  /** The index at which the scanner goes on. */
  protected at = 0;
  /** By position and in order. They have not been sent yet. */
  protected readonly edits: Edit[] = [];
  #sentUpTo = 0;
  #edited = false;

  /** Reads `text` from `at` as far as it can. Returns the first position that it may still edit, or NOWHERE. */
  protected abstract scan(last: boolean): number;

  get changed(): boolean {
    return this.#edited;
  }

  get held(): number {
    return this.text.length;
  }

  write(piece: Buffer, last: boolean): Buffer[] {
    const nothingHeld = this.#sentUpTo === this.offset + this.text.length;
    this.text += piece.toString("latin1");
    const undecided = this.scan(last);
    const end = this.offset + this.text.length;
    const sendAll = last || undecided === NOWHERE || end - undecided > MAX_EDIT_BYTES + LOOKAHEAD;
    const upTo = sendAll ? end : Math.max(undecided, this.#sentUpTo);
    const untouched = nothingHeld && upTo === end && this.edits.length === 0;
    const output = untouched ? piece : Buffer.from(this.#editedUpTo(upTo), "latin1");
    this.#sentUpTo = upTo;
    const done = Math.min(this.at, upTo - this.offset);
    this.text = this.text.slice(done);
    this.offset += done;
    this.at -= done;
    return [output];
  }

  /** Whether the text between two positions is still here to be edited. */
  protected isEditable(start: number, end: number): boolean {
    return start >= this.#sentUpTo && end - start <= MAX_EDIT_BYTES;
  }

  protected slice(start: number, end: number): string {
    return this.text.slice(start - this.offset, end - this.offset);
  }

  #editedUpTo(upTo: number): string {
    let result = "";
    let position = this.#sentUpTo;
    let applied = 0;
    for (const { start, end, text } of this.edits) {
      if (end > upTo) break;
      result += this.slice(position, start) + text;
      position = end;
      applied++;
    }
    this.edits.splice(0, applied);
    this.#edited ||= applied > 0;
    return result + this.slice(position, upTo);
  }
}
