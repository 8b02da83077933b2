import type { Condition } from "../conditions.js";

/** What a rule asks of a request. Plain data. Expressions are RE2, and are not anchored. */
export type RuleTest =
  | { readonly kind: "all" | "any"; readonly of: readonly RuleTest[] }
  | { readonly kind: "not"; readonly of: RuleTest }
  /** On any port. The name is in lower case and ASCII. */
  | { readonly kind: "host"; readonly name: string }
  /** A host that ends in `suffix`, which starts with a dot. With `oneLabel`, no dot may stand before the suffix. */
  | { readonly kind: "host_suffix"; readonly suffix: string; readonly oneLabel?: true }
  /** Tried on the host in lower case, without its port. `suffix` is what all its matches end in, if that is known. */
  | { readonly kind: "host_regex"; readonly regex: string; readonly suffix?: string }
  /** The port in `Host`, or else the usual one of the scheme. */
  | { readonly kind: "port"; readonly port: number }
  /** The client's, which a trusted proxy may name. */
  | { readonly kind: "scheme"; readonly scheme: "http" | "https" }
  /** The text is not percent-encoded. A prefix is not bound to segments: `/api` takes `/apiary`. */
  | { readonly kind: "path" | "path_prefix"; readonly text: string }
  | { readonly kind: "path_regex"; readonly regex: string }
  /** Addresses and CIDR ranges. */
  | { readonly kind: "client"; readonly ranges: readonly string[] }
  /** Unlike a `method` condition, it does not take HEAD for GET, nor a preflight for the method that it asks for. */
  | { readonly kind: "exact_method"; readonly anyOf: readonly string[] }
  | Condition;

/**
 * How a route of Fabio or Traefik finds its requests, in place of the application's `routing`. Of the rules of one
 * source that hold, the first in `order` wins. That one then meets the routes of the other sources.
 */
export interface RouteRule {
  readonly test: RuleTest;
  /** Compared number by number, and the highest comes first. On a tie, the name decides. */
  readonly order: readonly number[];
  /** As the user wrote it, for `routes` and `explain`. */
  readonly text: string;
  /** The number that its user knows it by, where one leads `order`. It is only shown. */
  readonly priority?: number | undefined;
  /**
   * Set on all rules of a source that reads paths as Fabio does: wholly decoded, and with repeated slashes kept.
   * Otherwise they are read as Traefik does: `//` is `/`, and reserved characters keep their escapes, such as `%2F`.
   */
  readonly decodesPath?: true;
}
