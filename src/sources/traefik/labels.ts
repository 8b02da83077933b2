/** A label is a tag of the form `traefik.a.b=value`. */

import type { MiddlewareValue } from "./middlewares/definition.js";

export interface TraefikLabel {
  /** What stands before `=`, as it was written. */
  readonly key: string;
  /** The parts of the key after the prefix, or after the name of the router, service or middleware. */
  readonly path: readonly string[];
  /** Absent for a tag without `=`. */
  readonly value?: string;
}

const MAX_SHOWN = 500;
/** The name of a router, service or middleware may hold a colon or a blank. None of its fields does. */
const UP_TO_STRAY_SEPARATOR = /^(?:[^.]*\.){3}[^:\s]*(?=[:\s])/;

export function labelIn(tag: string, prefix: string): TraefikLabel | undefined {
  const text = tag.trim();
  if (text.slice(0, prefix.length + 1).toLowerCase() !== `${prefix.toLowerCase()}.`) return undefined;
  const equals = text.indexOf("=", prefix.length);
  // Where `=` is missing or comes late, what follows the key may be a secret.
  const written = (equals < 0 ? text : text.slice(0, equals)).slice(prefix.length + 1).trimEnd();
  const [start = ""] = written.split(/:\s|\s[:`"]|:(?=.*[$/`])/, 1);
  const fields = UP_TO_STRAY_SEPARATOR.exec(start)?.[0] ?? start;
  const label = { key: text.slice(0, prefix.length + 1) + fields, path: fields.split(".") };
  return equals < 0 || fields !== written ? label : { ...label, value: text.slice(equals + 1).trim() };
}

/** Dotted and in lower case, with `a[0]` as `a.0`. */
export const fieldOf = ({ path }: TraefikLabel): string => stepsOf(path).join(".").toLowerCase();

const stepsOf = (path: readonly string[]): string[] =>
  path.flatMap((part) => /^(.+)\[(\d+)\]$/.exec(part)?.slice(1) ?? part);

export function booleanIn(text: string | undefined): boolean | undefined {
  if (/^(?:true|t|1)$/i.test(text ?? "")) return true;
  return /^(?:false|f|0)$/i.test(text ?? "") ? false : undefined;
}

const SECRET_TEST =
  /((?:headers?|query)(?:regexp)?\s*\(\s*[`"][\w-]{0,60}(?:auth|cookie|key|pass|secret|token)[\w-]{0,60}(?:[`"]\s*,\s*[`"]|=))[^`"]*/gi;

/** Leaves out the values of headers and parameters that are named like credentials. */
export const shownRule = (rule: string): string => rule.replace(SECRET_TEST, "$1…");

/** The fields whose values are known to hold no secret. */
const PUBLIC_FIELD =
  /^(?:enable|rule|rulesyntax|priority|entrypoints|service|(?:chain\.)?middlewares|tls|consulcatalog|loadbalancer\.(?:server\.(?:port|scheme|weight|tls)|serverstransport|passhostheader|sticky|strategy))(?:\.|$)/;

/** The tag as logs and reports may show it. */
export function shownLabel(label: TraefikLabel): string {
  const value = PUBLIC_FIELD.test(fieldOf(label)) ? label.value : "…";
  const text = label.value === undefined ? label.key : `${label.key}=${value}`;
  return text.length > MAX_SHOWN ? `${shownRule(text.slice(0, MAX_SHOWN))}…` : shownRule(text);
}

/** The first label that sets `field`, something within it, or else the section that it belongs to. */
export function labelFor(labels: readonly TraefikLabel[], field: string): TraefikLabel | undefined {
  const found = labels.find((label) => `${fieldOf(label)}.`.startsWith(`${field}.`));
  return found ?? (field.includes(".") ? labelFor(labels, field.replace(/\.[^.]*$/, "")) : undefined);
}

interface LabelNode {
  readonly name: string;
  readonly children: Map<string, LabelNode>;
  value?: string | undefined;
}

/** `tls=true` beside `tls.options` adds nothing. Any other value there counts in place of what is below it. */
function valueOfNode({ value = "", children }: LabelNode): MiddlewareValue {
  if (children.size === 0 || !/^(?:true)?$/i.test(value)) return value;
  return Object.fromEntries([...children.values()].map((child) => [child.name, valueOfNode(child)]));
}

/** The labels as nested options, which is how the dynamic file has them. Parts that differ only in case are one. */
export function treeOf(labels: readonly TraefikLabel[]): MiddlewareValue {
  const root: LabelNode = { name: "", children: new Map() };
  for (const { path, value } of labels) {
    let node = root;
    for (const name of stepsOf(path)) {
      const child = node.children.get(name.toLowerCase()) ?? { name, children: new Map() };
      node.children.set(name.toLowerCase(), child);
      node = child;
    }
    node.value = value;
  }
  return valueOfNode(root);
}

/** Equal for labels that differ only in the case of their fields. */
export const signatureOf = (labels: readonly TraefikLabel[]): string =>
  JSON.stringify(labels.map((label) => [fieldOf(label), label.value]));
