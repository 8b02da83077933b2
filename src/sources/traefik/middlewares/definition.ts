import type { ChainStep } from "../../../gateway/snapshot.js";

/**
 * Options as they were written. A leaf is text from a tag, or a typed value from the dynamic file. A list may also be
 * text with commas, or a map whose keys are indexes. Field names match in any case, and header names keep their spelling.
 */
export type MiddlewareValue =
  | string
  | number
  | boolean
  | null
  | readonly MiddlewareValue[]
  | { readonly [name: string]: MiddlewareValue };

/** One middleware of a router. A `chain` has been replaced by its members. */
export interface MiddlewareDefinition {
  /** As messages show it, such as `auth` or `auth@file`. */
  readonly name: string;
  /** What stands under its name: one type with its options, as in `{stripprefix: {prefixes: "/a,/b"}}`. */
  readonly value: MiddlewareValue;
  /** Whether the dynamic file defines it, which is trusted more than a tag. */
  readonly fromFile: boolean;
}

export interface MiddlewareContext {
  /** `discovery.forward_urls`. */
  readonly forwardUrls: readonly string[];
}

export interface MiddlewareProblem {
  /** The definition that it is about, as it was given. */
  readonly middleware: MiddlewareDefinition;
  /** Dotted and in lower case, from the type on: `stripprefix.prefixes`. Empty if it is about the whole. */
  readonly option: string;
  /** It names the middleware and the option, and shows no secret. */
  readonly message: string;
}

export interface CompiledMiddlewares {
  /** Outermost first. */
  readonly steps: readonly ChainStep[];
  /** Keys of the application, as a user would write them. Those of `backend` must be merged into the route's own. */
  readonly settings: { readonly backend?: Readonly<Record<string, unknown>> };
  /** Options that are ignored, or served otherwise than in Traefik. */
  readonly warnings: readonly MiddlewareProblem[];
  /** Set if the route must not be served. There are then no steps. */
  readonly refusal?: MiddlewareProblem;
}
