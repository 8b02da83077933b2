/** The middlewares that change the path. */
import { resolveDotSegments } from "../../../gateway/routing/target.js";
import type { ChainStep } from "../../../gateway/snapshot.js";
import { stepOf } from "../../../gateway/stage.js";
import { type PathChange, rewritePath } from "../../../stages/rewrite-path/index.js";
import type { MiddlewareBuilder } from "./builder.js";
import type { OptionReader } from "./options.js";

const rewriting = (change: PathChange, title: string): ChainStep[] => [
  stepOf(rewritePath, { ...change, announces: true, mergesSlashes: true }, title),
];

/** The stage would refuse every request that it gave such a path. */
function withoutDotSegments(options: OptionReader, name: string, text: string): string {
  const path = `/${text.replace(/[?#]/g, "_")}`;
  return resolveDotSegments(path) === path ? text : options.refuse(name, 'must have no "." or ".." segment');
}

export const stripPrefix: MiddlewareBuilder = (options, { title }) => {
  const prefixes = options.list("prefixes");
  if (prefixes.length === 0) options.refuse("prefixes", "is missing; add it");
  // The path of a request is never empty, whatever this says.
  options.flag("forceslash");
  return rewriting({ kind: "strip", prefixes }, title);
};

export const stripPrefixRegex: MiddlewareBuilder = (options, { title }) => {
  const regexes = options.list("regex").map((source) => options.checkedRegex("regex", source));
  if (regexes.length === 0) options.refuse("regex", "is missing; add it");
  return rewriting({ kind: "strip_regex", regexes }, title);
};

export const addPrefix: MiddlewareBuilder = (options, { title }) => {
  const prefix = withoutDotSegments(options, "prefix", options.requiredText("prefix"));
  return rewriting({ kind: "prepend", prefix }, title);
};

export const replacePath: MiddlewareBuilder = (options, { title }) => {
  const path = withoutDotSegments(options, "path", options.requiredText("path"));
  return rewriting({ kind: "replace", path }, title);
};

export const replacePathRegex: MiddlewareBuilder = (options, { title }) => {
  const regex = options.checkedRegex("regex", options.requiredText("regex").trim());
  const replacement = withoutDotSegments(options, "replacement", options.text("replacement")?.trim() ?? "");
  return rewriting({ kind: "replace_regex", regex, replacement }, title);
};
