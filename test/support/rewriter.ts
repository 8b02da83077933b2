import { expect } from "vitest";
import type { Rewriter } from "../../src/stages/rewrite-links/rewriter.js";

/** All that a rewriter makes of these pieces of latin1. */
export function rewritePieces(pieces: readonly string[], rewriter: Rewriter): string {
  const output = pieces.flatMap((piece) => rewriter.write(Buffer.from(piece, "latin1"), false));
  return Buffer.concat([...output, ...rewriter.write(Buffer.alloc(0), true)]).toString("latin1");
}

/** The rewritten text, or undefined if it is unchanged. Checks that small pieces give the same result as one. */
export function rewriteInAnyPieces(text: string, create: () => Rewriter): string | undefined {
  const sizes = text.length < 10_000 ? [1, 7] : [10_000];
  const [whole, ...others] = [text.length, ...sizes].map((size) => {
    const pieces: string[] = [];
    for (let at = 0; at < text.length; at += size) pieces.push(text.slice(at, at + size));
    const rewriter = create();
    const output = rewritePieces(pieces, rewriter);
    return rewriter.changed ? output : undefined;
  });
  for (const other of others) if (other !== whole) expect(other).toBe(whole);
  return whole;
}
