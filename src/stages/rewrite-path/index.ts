import { defineStage } from "../../gateway/stage.js";
import { type CompiledRegex, compileRe2 } from "../../util/regex.js";

/** What becomes of the path. The query always stays. */
export type PathChange =
  /** Removes the first that the path begins with. They are not percent-encoded, nor bound to segments. */
  | { readonly kind: "strip"; readonly prefixes: readonly string[] }
  /** Removes what the first of them matches at the start of the decoded path. */
  | { readonly kind: "strip_regex"; readonly regexes: readonly string[] }
  /** The prefix is not percent-encoded. */
  | { readonly kind: "prepend"; readonly prefix: string }
  /** The path may hold escapes. */
  | { readonly kind: "replace"; readonly path: string }
  /** Works on the path with its escapes. The replacement has Go's `$1` and `${name}`. */
  | { readonly kind: "replace_regex"; readonly regex: string; readonly replacement: string };

export type RewritePathOptions = PathChange & {
  /** Tells the backend what was stripped in `X-Forwarded-Prefix`, and what was replaced in `X-Replaced-Path`. */
  readonly announces?: true;
  /** Reads `//` as `/`, as a router does that cleans the path before it matches. */
  readonly mergesSlashes?: true;
  /** A path that is stripped whole stays empty. A later step must put a prefix in front before any other reads it. */
  readonly leavesEmpty?: true;
};

function describe(change: RewritePathOptions): string {
  switch (change.kind) {
    case "strip":
      return `strips ${change.prefixes.join(" or ")} from the path`;
    case "strip_regex":
      return `strips what matches ${change.regexes.join(" or ")} from the start of the path`;
    case "prepend":
      return `puts ${change.prefix} in front of the path`;
    case "replace":
      return `replaces the path by ${change.path}`;
    case "replace_regex":
      return `replaces ${change.regex} in the path by ${change.replacement}`;
  }
}

const compiled = new WeakMap<PathChange, CompiledRegex[]>();

function strippedFrom(change: RewritePathOptions, path: string): string | undefined {
  if (change.kind === "strip") return change.prefixes.find((prefix) => path.startsWith(prefix));
  if (change.kind !== "strip_regex") return undefined;
  const regexes = compiled.get(change) ?? change.regexes.map(compileRe2);
  compiled.set(change, regexes);
  return regexes
    .map((regex) => regex.matcher(path))
    .map((matcher) => (matcher.find() && matcher.group()) || "")
    .find((prefix) => prefix !== "" && path.startsWith(prefix));
}

const rewrite = async (options: RewritePathOptions, target: string) =>
  (await import("./rewriter.js")).compileRewriter(options)(target);

/** Changes the path that later steps see and that the backend is asked for. It runs only as a step. */
export const rewritePath = defineStage({
  name: "rewrite_path",
  plan: (): RewritePathOptions | undefined => undefined,
  describe,
  strippedFrom,
  async foresee(options, { request, rewrittenTarget }) {
    const result = await rewrite(options, rewrittenTarget ?? request.target);
    return "fault" in result ? { verdict: "refuses", status: 400, reason: result.fault } : undefined;
  },
  async retarget(options, target) {
    const result = await rewrite(options, target);
    return "fault" in result ? undefined : result.target;
  },
  open: () => import("./stage.js"),
  create: (options, { rewritePathStage }, { route }) => rewritePathStage(options, route),
});
