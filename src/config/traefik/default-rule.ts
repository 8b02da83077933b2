import { display, type Functions, parseTemplate, Struct, TypedMap } from "../../go-template/index.js";

/** Gives the rule for a service from its name and labels. It throws if the template fails for them. */
export type DefaultRule = (service: string, labels: ReadonlyMap<string, string>) => string;

const USUAL = "Host(`{{ normalize .Name }}`)";

/** Each run of characters other than letters and digits becomes one `-`, except at the ends. */
export const normalizeName = (name: string): string => (name.match(/[\p{L}\p{N}]+/gu) ?? []).join("-");

const onText = (
  arity: number,
  call: (...texts: string[]) => string | boolean | string[],
): Functions[string] => ({
  arity,
  call: (args) => call(...args.map((arg) => display(arg))),
});

/** Traefik has all of the Sprig library. These are its functions for making a host from a name. */
export const TEXT_FUNCTIONS: Functions = {
  normalize: onText(1, normalizeName),
  lower: onText(1, (text) => text.toLowerCase()),
  upper: onText(1, (text) => text.toUpperCase()),
  trim: onText(1, (text) => text.trim()),
  trimPrefix: onText(2, (prefix, text) => (text.startsWith(prefix) ? text.slice(prefix.length) : text)),
  trimSuffix: onText(2, (suffix, text) =>
    suffix && text.endsWith(suffix) ? text.slice(0, -suffix.length) : text,
  ),
  replace: onText(3, (old, replacement, text) => text.split(old).join(replacement)),
  contains: onText(2, (part, text) => text.includes(part)),
  hasPrefix: onText(2, (prefix, text) => text.startsWith(prefix)),
  hasSuffix: onText(2, (suffix, text) => text.endsWith(suffix)),
  splitList: onText(2, (separator, text) => text.split(separator)),
  default: onText(2, (fallback, text) => text || fallback),
  quote: onText(1, (text) => JSON.stringify(text)),
};

/** Throws a `TemplateError` if the template cannot be parsed. */
export function compileDefaultRule(text: string = USUAL): DefaultRule {
  const template = parseTemplate("default_rule", text, TEXT_FUNCTIONS);
  return (service, labels) =>
    template.render(new Struct({ Name: service, Labels: new TypedMap("", labels) }));
}
