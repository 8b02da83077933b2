/** The middlewares that change the path. */
import { resolveDotSegments } from "../../../gateway/routing/target.js";
import type { ChainStep } from "../../../gateway/snapshot.js";
import { stepOf } from "../../../gateway/stage.js";
import { forwardAuth } from "../../../stages/forward-auth/index.js";
import { redirectUrl } from "../../../stages/redirect-url/index.js";
import { type RewritePathOptions, rewritePath } from "../../../stages/rewrite-path/index.js";
import type { BuilderContext, MiddlewareBuilder } from "./builder.js";
import type { OptionReader } from "./options.js";

/** The stages that read the path, which must therefore not be empty when they run. */
const NEED_A_PATH = new Set([rewritePath.name, redirectUrl.name, forwardAuth.name]);

const rewriting = (change: RewritePathOptions, title: string): ChainStep =>
  stepOf(rewritePath, { ...change, announces: true, mergesSlashes: true }, title);

/** In Traefik, stripping `/a` and then adding `/b` turns `/a` into `/b`, and not into `/b/`. */
function stripping(change: RewritePathOptions, { title, route }: BuilderContext): ChainStep {
  const step = rewriting(change, title);
  route.beforePrefix.set(step, rewriting({ ...change, leavesEmpty: true }, title));
  return step;
}

/** The stage would refuse every request that it gave such a path. */
function withoutDotSegments(options: OptionReader, name: string, text: string): string {
  const path = `/${text.replace(/[?#]/g, "_")}`;
  return resolveDotSegments(path) === path ? text : options.refuse(name, 'must have no "." or ".." segment');
}

export const stripPrefix: MiddlewareBuilder = (options, context) => {
  const prefixes = options.list("prefixes");
  if (prefixes.length === 0) options.refuse("prefixes", "is missing; add it");
  const change = { kind: "strip", prefixes } as const;
  return [options.flag("forceslash") ? rewriting(change, context.title) : stripping(change, context)];
};

export const stripPrefixRegex: MiddlewareBuilder = (options, context) => {
  const regexes = options.list("regex").map((source) => options.checkedRegex("regex", source));
  if (regexes.length === 0) options.refuse("regex", "is missing; add it");
  return [stripping({ kind: "strip_regex", regexes }, context)];
};

export const addPrefix: MiddlewareBuilder = (options, { title, route }) => {
  const prefix = withoutDotSegments(options, "prefix", options.requiredText("prefix"));
  const { steps, beforePrefix } = route;
  const lastReader = steps.findLastIndex((step) => NEED_A_PATH.has(step.stage) && !beforePrefix.has(step));
  for (const [index, step] of steps.entries())
    if (index > lastReader) steps[index] = beforePrefix.get(step) ?? step;
  return [rewriting({ kind: "prepend", prefix }, title)];
};

export const replacePath: MiddlewareBuilder = (options, { title }) => {
  const path = withoutDotSegments(options, "path", options.requiredText("path"));
  return [rewriting({ kind: "replace", path }, title)];
};

export const replacePathRegex: MiddlewareBuilder = (options, { title }) => {
  const regex = options.checkedRegex("regex", options.requiredText("regex").trim());
  const replacement = withoutDotSegments(options, "replacement", options.text("replacement")?.trim() ?? "");
  return [rewriting({ kind: "replace_regex", regex, replacement }, title)];
};
