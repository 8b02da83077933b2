import type { ChainStep } from "../../../gateway/snapshot.js";
import type { MiddlewareContext } from "./definition.js";
import type { OptionReader } from "./options.js";

/** What the middlewares of one router have come to so far. */
export interface RouteDraft {
  readonly steps: ChainStep[];
  /** Keys of the application's `backend`. */
  readonly backend: Record<string, unknown>;
  /** The scheme that a middleware has put in `X-Forwarded-Proto`, which later ones believe. */
  forwardedProto?: string | undefined;
  /** For each step that strips a prefix, the form that it takes if a later one adds a prefix. */
  readonly beforePrefix: Map<ChainStep, ChainStep>;
}

export interface BuilderContext extends MiddlewareContext {
  /** For the steps of this middleware. */
  readonly title: string;
  readonly fromFile: boolean;
  readonly route: RouteDraft;
}

/** Reads the options of one type of middleware, and gives its steps. */
export type MiddlewareBuilder = (options: OptionReader, context: BuilderContext) => ChainStep[];
