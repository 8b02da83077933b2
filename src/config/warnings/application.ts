import type { z } from "zod";
import type { application } from "../schema/application.js";
import type { Config } from "../schema.js";
import type { Draft, Path } from "../validate.js";
import { isWrittenByGateway } from "./headers.js";
import { hasRequestVariable } from "./placeholders.js";
import { ROUTING_RULES } from "./routing.js";
import { applyRules, type Rule } from "./rule.js";

type Written = z.input<typeof application>;
type Writer = NonNullable<NonNullable<Written["auth"]>["writer"]>;

/** What an application's warnings depend on beside its own keys. */
export interface ApplicationContext {
  /** Absent for `discovery.defaults`, whose backends are services and whose routes are paths. */
  readonly name?: string;
  /** Absent where the gateway's file is not at hand, as in an import. The rules that need it are then silent. */
  readonly gateway?: Config | undefined;
}

interface Subject extends ApplicationContext, Written {
  /** Those in force. Empty for a service. */
  readonly urls: readonly URL[];
}

/** The provider gets a JWT whenever a token is sent, whatever `auth.disable` says. */
function mayBeProvider({ name, urls, gateway }: Subject): boolean {
  const { service, url } = gateway?.authentication?.provider ?? {};
  if (name === undefined) return false;
  return name === service || urls.some(({ origin }) => url !== undefined && origin === new URL(url).origin);
}

function sendsJwtAsAuthorization({ auth, gateway }: Subject): boolean {
  const writer = auth?.writer ?? gateway?.authentication?.writer;
  return !auth?.disable && (writer?.mode === "authorization" || /^authorization$/i.test(writer?.name ?? ""));
}

const BACKEND_RULES: readonly Rule<Subject>[] = [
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
  {
    keys: ["backend.username", "backend.password"],
    when: ({ urls }, { name }) => (name === "username" ? urls[0]?.username : urls[0]?.password),
    message: "replaces the one in the URL, which has no effect; give the credentials in one place",
  },
  {
    keys: ["backend.username", "backend.password"],
    when: (subject, { name }) =>
      sendsJwtAsAuthorization(subject) && (name === "username" || !subject.backend.username),
    message:
      'takes the Authorization header, so the backend never gets the JWT; give "auth.writer" the mode "header" and another name, or remove the credentials',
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
    keys: ["backend.knows_prefix"],
    when: ({ rewrite_links }) => rewrite_links === false,
    message:
      'has no effect while "rewrite_links" is false, which leaves every link alone; remove one of them',
  },
];

const STAGE_RULES: readonly Rule<Subject>[] = [
  {
    keys: ["routing.strip_prefix"],
    includesZero: true,
    when: ({ name, routing }, { value }) =>
      value === false && name !== undefined && (routing.type === "pattern" || routing.path === undefined),
    message: 'has no effect, since only a route by "path" has a prefix to strip; remove it',
  },
  {
    keys: ["auth.disable"],
    when: ({ gateway }) => gateway && !gateway.authentication,
    message:
      'has no effect, since every application is open without an "authentication" section; add that section, or remove this key',
  },
  {
    keys: ["auth.writer"],
    when: (subject) => subject.auth?.disable && subject.gateway && !mayBeProvider(subject),
    message: 'has no effect beside "disable", since an open application gets no JWT; remove one of them',
  },
  {
    keys: ["caching.ttl", "caching.auto_flush"],
    // With `enabled: false`, the cache was turned off on purpose and its settings are kept for later.
    when: ({ caching }) => caching?.enabled === undefined,
    message: 'has no effect, and nothing is cached, until "caching.enabled" is true; add "enabled: true"',
  },
];

/** For `auth.writer` and `authentication.writer`. */
export const WRITER_RULES: readonly Rule<Writer | undefined>[] = [
  {
    keys: ["name"],
    when: (writer, { value }) =>
      writer?.mode === "authorization" && !/^(authorization|x-jwt)$/i.test(String(value)),
    message: 'has no effect in the mode "authorization"; remove it, or set "mode" to "header"',
  },
  {
    keys: ["name"],
    when: (_, { value }) => isWrittenByGateway(String(value)),
    message:
      "is a header that the gateway drops or writes itself, so it cannot carry the JWT; choose another",
  },
];

/** For the keys that lie beside the applications in KV. */
export const KV_SETTING_RULES: readonly Rule<undefined>[] = [
  {
    keys: ["enabled"],
    when: () => true,
    message: 'has no effect here, where only defaults are given; set "caching.enabled" in each application',
  },
];

const RULES = [...BACKEND_RULES, ...STAGE_RULES];

/** `base` leads to an application, or to defaults for some, that the schema has accepted. */
export function warnOfApplication(draft: Draft, base: Path, context: ApplicationContext): void {
  const written = draft.get(base) as Partial<Written> | undefined;
  const { backend = {}, routing = {}, ...rest } = written ?? {};
  const urls = (backend.url === undefined ? (backend.urls ?? []) : [backend.url]).map((url) => new URL(url));
  applyRules(draft, [...base, "routing"], ROUTING_RULES, routing);
  applyRules(draft, base, RULES, { ...rest, ...context, backend, routing, urls });
  applyRules(draft, [...base, "auth", "writer"], WRITER_RULES, rest.auth?.writer);
}
