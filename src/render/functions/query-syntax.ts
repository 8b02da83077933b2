import type { QueryScope } from "../dependency.js";

/** A `?` that no `name=` follows is part of a key. */
const PARAMETERS = String.raw`(?:\?(?<parameters>[\w-]+=[^@|~?]*))?`;
const DATACENTER = String.raw`(?:@(?<datacenter>[\w.-]+))?`;
const NEAR = String.raw`(?:~(?<near>[\w.-]+))?`;

/** The form of each query, in words and as a pattern. A service's name has no dots; its tag may. */
const FORMS = {
  key: ["key?ns=namespace@datacenter", `(?<name>[^@]*?)${PARAMETERS}${DATACENTER}`],
  service: [
    "tag.name?ns=namespace@datacenter~near|status,status",
    String.raw`(?:(?<tag>[^@|~\s]+?)\.)?(?<name>[\w-]+)${PARAMETERS}${DATACENTER}${NEAR}(?:\|(?<statuses>[\w, ]*))?`,
  ],
  services: ["?ns=namespace@datacenter", PARAMETERS + DATACENTER],
  node: ["name?ns=namespace@datacenter", String.raw`(?<name>[\w.-]*)${PARAMETERS}${DATACENTER}`],
  nodes: ["?partition=partition@datacenter~near", PARAMETERS + DATACENTER + NEAR],
  peerings: ["?partition=partition", PARAMETERS],
} as const;

type QueryForm = keyof typeof FORMS;

const STATUSES = ["any", "passing", "warning", "critical", "maintenance"];

export interface ParsedQuery {
  readonly name: string;
  readonly scope: QueryScope;
  readonly tag: string | undefined;
  readonly statuses: readonly string[];
}

function statusesIn(text: string): string[] {
  const statuses = text.split(",").flatMap((status) => status.trim() || []);
  const unknown = statuses.find((status) => !STATUSES.includes(status));
  if (unknown) throw new Error(`invalid status "${unknown}": want one of ${STATUSES.join(", ")}`);
  return statuses.length > 0 ? statuses : ["passing"];
}

function scopeIn(form: QueryForm, text: string): QueryScope {
  const given = new URLSearchParams(text);
  const known = form === "service" ? ["ns", "partition", "peer", "sameness-group"] : ["ns", "partition"];
  const unknown = [...given.keys()].find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new Error(`invalid query parameter ${JSON.stringify(unknown)}: want one of ${known.join(", ")}`);
  }
  const value = (name: string): string | undefined => given.get(name) || undefined;
  return {
    namespace: value("ns"),
    partition: value("partition"),
    peer: value("peer"),
    samenessGroup: value("sameness-group"),
  };
}

const patterns = new Map(
  Object.entries(FORMS).map(([form, [, source]]) => [form, new RegExp(`^${source}$`)]),
);

export function parseQuery(form: QueryForm, text: string): ParsedQuery {
  const parts = patterns.get(form)?.exec(text)?.groups;
  if (!parts) throw new Error(`invalid query ${JSON.stringify(text)}: want ${FORMS[form][0]}`);
  const { name = "", parameters, datacenter, near, tag, statuses = "" } = parts;
  const scope = { ...(parameters && scopeIn(form, parameters)), datacenter, near };
  return { name, scope, tag, statuses: statusesIn(statuses) };
}
