import type { Position } from "./source.js";
import type { Value } from "./value.js";

/** Where a piece of output came from: the first character of text (after trimming), or an action's `{{`. */
export interface OutputOrigin extends Position {
  readonly kind: "text" | "action";
}

export interface RenderOptions {
  /** What `.Map.absent` yields. The default is nil, which prints as `<no value>`. */
  readonly onMissingKey?: (key: string, map: ReadonlyMap<string, Value>) => Value;
  /** Keeps bytes that are not UTF-8, for `toBytes`. Otherwise they become U+FFFD. */
  readonly keepBytes?: boolean;
  /** Sees each piece of output in order, and returns what to write in its place. */
  readonly onOutput?: (text: string, origin: OutputOrigin) => string;
}
