const DATACENTER = String.raw`(?:@(?<datacenter>[\w.-]+))?`;
const NEAR = String.raw`(?:~[\w.-]+)?`;

/** The form of each query, in words and as a pattern. A service's name has no dots; its tag may. */
const FORMS = {
  key: ["key@datacenter", `(?<name>[^@]*)${DATACENTER}`],
  service: [
    "tag.name@datacenter~near|status,status",
    String.raw`(?:(?<tag>[^@|~\s]+)\.)?(?<name>[\w-]+)${DATACENTER}${NEAR}(?:\|(?<statuses>[\w, ]*))?`,
  ],
  services: ["@datacenter", DATACENTER],
  node: ["name@datacenter", String.raw`(?<name>[\w.-]*)${DATACENTER}`],
  nodes: ["@datacenter~near", DATACENTER + NEAR],
} as const;

const STATUSES = ["any", "passing", "warning", "critical", "maintenance"];

export interface ParsedQuery {
  readonly name: string;
  readonly datacenter: string | undefined;
  readonly tag: string | undefined;
  readonly statuses: readonly string[];
}

function statusesIn(text: string): string[] {
  const statuses = text.split(",").flatMap((status) => status.trim() || []);
  const unknown = statuses.find((status) => !STATUSES.includes(status));
  if (unknown) throw new Error(`invalid status "${unknown}": want one of ${STATUSES.join(", ")}`);
  return statuses.length > 0 ? statuses : ["passing"];
}

const patterns = new Map(
  Object.entries(FORMS).map(([form, [, source]]) => [form, new RegExp(`^${source}$`)]),
);

export function parseQuery(form: keyof typeof FORMS, text: string): ParsedQuery {
  const parts = patterns.get(form)?.exec(text)?.groups;
  if (!parts) throw new Error(`invalid query ${JSON.stringify(text)}: want ${FORMS[form][0]}`);
  const { name = "", datacenter, tag, statuses = "" } = parts;
  return { name, datacenter, tag, statuses: statusesIn(statuses) };
}
