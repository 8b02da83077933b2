/** Blocks and parentheses inside one another in a template's text, and levels of a printed value. */
export const MAX_NESTING = 200;

/** Blocks and `template` calls in progress at once. It keeps recursion well within the JavaScript stack. */
export const MAX_DEPTH = 1_000;

/** Work in one render. Each text, action, operand and iteration is a step. */
export const MAX_STEPS = 10_000_000;

/** Strings that enter or leave a function cost steps too, so that the step limit bounds memory. */
export const CHARACTERS_PER_STEP = 32;

/**
 * The time limit of one render. Some steps cost far more than others, so the step limit alone does not bound the
 * time.
 */
export const MAX_SECONDS = 5;

/** Characters in the output, and in any string that a function returns. */
export const MAX_OUTPUT = 16 * 1024 * 1024;

/** A width or precision in `printf`. */
export const MAX_WIDTH = 1_000_000;

export function checkLength(text: string): string {
  if (text.length > MAX_OUTPUT) throw new Error(`output is longer than ${MAX_OUTPUT} characters`);
  return text;
}
