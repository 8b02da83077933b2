/**
 * `discovery.traefik.default_rule` is a template within the file's own, and users copy it from Traefik as it is. So
 * its actions are hidden while the file is rendered, except those that read `.Env`.
 */

/** The key, and its value: in either kind of quotes, or else the rest of the line and those indented below it. */
const DEFAULT_RULE =
  /(?:^([ \t]*)["']?|\b)default_rule["']?\s*:\s*(?:"(?:\\.|[^"\\])*"|'(?:''|[^'])*'|.*(?:\n\1[ \t]+[^\s#].*)*)/gm;
const ALREADY_ESCAPED = /\{\{-?\s*["`]/;
const OF_A_SERVICE = /(?<![\w)])\.(?:Name|Labels)\b/;
/** Two noncharacters, as long as the braces that they stand for, so that no position moves. */
const HIDDEN = "\ufdd0\ufdd1";

export const hideInnerTemplate = (text: string): string =>
  text.replace(DEFAULT_RULE, (written) =>
    ALREADY_ESCAPED.test(written) || !OF_A_SERVICE.test(written)
      ? written
      : written.replace(/\{\{(?![^{}]*\.Env\b)/g, HIDDEN),
  );

export const showInnerTemplate = (text: string): string => text.replaceAll(HIDDEN, "{{");
