import type { WrittenApplication } from "../schema/application.js";
import type { Config } from "../schema.js";
import type { Path, ValidationContext } from "../validate.js";
import { hasRequestVariable } from "./placeholders.js";
import { ROUTING_RULES } from "./routing.js";
import { applyRules, type Rule } from "./rule.js";

/** What an application's warnings depend on beside its own keys. */
export interface ApplicationRuleContext {
  /**
   * Absent for defaults. Those of `discovery` apply to applications whose backend is a service and whose route is
   * a path.
   */
  readonly name?: string;
  /** Absent if the gateway's file is not available, as in an import. The rules that need it then give no warning. */
  readonly gateway?: Config | undefined;
}

/** What an application's warning rules look at: the application as it was written, and its context. */
export interface ApplicationRuleInput extends ApplicationRuleContext, WrittenApplication {
  /** Empty for an application without one. */
  readonly backend: NonNullable<WrittenApplication["backend"]>;
  /** The backend's URLs after normalization. Empty if the backend is a service. */
  readonly urls: readonly URL[];
}

export const NO_MESH =
  "reaches no instance, since the embedded registry has no mesh; remove it, or use Consul";

const MESH_RULE: Rule<ApplicationRuleInput> = {
  keys: ["backend.connect"],
  when: ({ gateway }) => gateway?.registry,
  message: NO_MESH,
};

const RULES: readonly Rule<ApplicationRuleInput>[] = [
  {
    keys: ["backend.urls"],
    when: ({ backend }) => backend.url,
    message: 'has no effect beside "url", which wins; move that URL into this list, or remove one of them',
  },
  {
    keys: ["backend.service"],
    when: ({ urls }) => urls.length > 0,
    message: 'has no effect beside "url" or "urls", which win; keep one of them',
  },
  {
    keys: ["backend.tag", "backend.datacenters"],
    when: ({ urls }) => urls.length > 0,
    message: 'has no effect beside "url" or "urls"; remove it, or name a "service" in their place',
  },
  {
    keys: ["backend.path"],
    when: ({ urls }) => urls.length > 0,
    message: 'has no effect beside "url" or "urls"; write the path at the end of the URL',
  },
  {
    keys: ["backend.scheme"],
    when: ({ urls }) => urls.length > 0,
    message: 'has no effect beside "url" or "urls"; remove it, and start the URL with http:// or https://',
  },
  {
    keys: ["backend.tls"],
    when: ({ urls, backend }) => urls.length === 0 && backend.scheme !== "https",
    message:
      'has no effect, and the traffic to the service is cleartext; set "backend.scheme: https" to make it TLS',
  },
  {
    keys: ["backend.tls"],
    when: ({ urls }) => urls.length > 0 && urls.every(({ protocol }) => protocol === "http:"),
    message: "has no effect, and the traffic is cleartext; start the backend's URL with https://",
  },
  {
    keys: ["backend.tls.ca_file"],
    when: ({ backend }) => backend.tls?.insecure_skip_verify,
    message: 'has no effect while "insecure_skip_verify" accepts any certificate; remove that key',
  },
  {
    keys: ["backend.service"],
    when: (_, { value }) => /:\/\/|:\d+$/.test(String(value)),
    message: 'is looked up as the name of a service; an address belongs in "url", as in "http://host:8080"',
  },
  {
    keys: ["backend.service"],
    when: (_, { value }) => /\.service\.([\w-]+\.)?consul\.?$/i.test(String(value)),
    message: 'is looked up as the name of a service; write the name alone, and a tag in "tag"',
  },
  {
    keys: ["backend.datacenters"],
    when: ({ gateway }) => gateway?.registry,
    message: "has no effect with the embedded registry, which has one datacenter; remove it, or use Consul",
  },
  MESH_RULE,
  {
    keys: ["backend.username", "backend.password"],
    when: ({ urls }, { name }) => (name === "username" ? urls[0]?.username : urls[0]?.password),
    message: "replaces the one in the URL, which has no effect; give the credentials in one place",
  },
  {
    keys: ["backend.url", "backend.urls.*", "backend.path", "backend.health_check.path"],
    // The credentials in a URL may hold any character.
    when: (_, { literal }) =>
      hasRequestVariable(literal.replace(/^.*@/, "")) || /\/(\$\d|\*+$)/.test(literal),
    message: `has a placeholder that is not expanded; remove it, as the request's path is appended anyway, or rearrange the path with "routing.patterns"`,
  },
  {
    keys: ["backend.health_check.path"],
    when: (_, { value }) => /^https?:\/\//i.test(String(value)),
    message:
      'is taken as a path on each instance, scheme and host included; write the path alone, as in "/health"',
  },
  {
    keys: ["routing.strip_prefix"],
    includesZero: true,
    when: ({ name, routing }, { value }) =>
      value === false && name !== undefined && (routing.type === "pattern" || routing.path === undefined),
    message: 'has no effect, since only a route by "path" has a prefix to strip; remove it',
  },
];

/** `base` leads to an application, or to defaults for some, that the schema has accepted. */
export function warnOfApplication(
  validation: ValidationContext,
  base: Path,
  context: ApplicationRuleContext,
  stageRules: readonly Rule<ApplicationRuleInput>[],
): void {
  const input = inputAt(validation, base, context);
  applyRules(validation, [...base, "routing"], ROUTING_RULES, input.routing);
  applyRules(validation, base, RULES, input);
  applyRules(validation, base, stageRules, input);
  // A part has no other key of an application, so only the rules on `backend` find anything there.
  for (const [index, { backend }] of (input.split ?? []).entries()) {
    const ofPart = { ...input, backend, urls: urlsOf(backend) };
    applyRules(validation, [...base, "split", index], [...RULES, ...stageRules], ofPart);
  }
}

/** The top-level `defaults` serve every kind of backend and route, so the rules on those do not apply. */
export function warnOfDefaults(
  validation: ValidationContext,
  gateway: Config,
  stageRules: readonly Rule<ApplicationRuleInput>[],
): void {
  applyRules(
    validation,
    ["defaults"],
    [MESH_RULE, ...stageRules],
    inputAt(validation, ["defaults"], { gateway }),
  );
}

function inputAt(
  validation: ValidationContext,
  base: Path,
  context: ApplicationRuleContext,
): ApplicationRuleInput {
  const written = validation.get(base) as Partial<WrittenApplication> | undefined;
  const { backend = {}, routing = {}, ...rest } = written ?? {};
  return { ...rest, ...context, backend, routing, urls: urlsOf(backend) };
}

const urlsOf = ({ url, urls = [] }: ApplicationRuleInput["backend"]): URL[] =>
  (url === undefined ? urls : [url]).map((text) => new URL(text));
