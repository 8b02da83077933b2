import { Plan } from "../../src/gateway/plan.js";
import { AmbiguousPaths } from "../../src/gateway/routing/ambiguity.js";
import type { RuleTest } from "../../src/gateway/routing/rules/rule.js";
import { type Decision, RouteTable } from "../../src/gateway/routing/table.js";
import { decidingHeaders } from "../../src/gateway/routing/varying.js";
import type { ApplicationEntry, Snapshot, SourceInfo } from "../../src/gateway/snapshot.js";
import { Fields } from "../../src/http/fields.js";
import { file } from "../../src/sources/file/index.js";
import { applicationSchema, configSchema } from "../../src/stages/config.js";
import { STAGES } from "../../src/stages/list.js";

export const TAGS: SourceInfo = { name: "discovery", title: "discovery", rank: 20 };
export const FABIO: SourceInfo = { name: "fabio", title: "Fabio's tags", rank: 30 };
export const TRAEFIK: SourceInfo = { name: "traefik", title: "Traefik's tags", rank: 40 };

export const host = (name: string): RuleTest => ({ kind: "host", name });
export const prefix = (text: string): RuleTest => ({ kind: "path_prefix", text });
export const path = (text: string): RuleTest => ({ kind: "path", text });
export const all = (...of: RuleTest[]): RuleTest => ({ kind: "all", of });
export const any = (...of: RuleTest[]): RuleTest => ({ kind: "any", of });
export const not = (of: RuleTest): RuleTest => ({ kind: "not", of });

/** The keys of an application that make it guarded. */
export const GUARD = { allow: ["10.0.0.0/8"] };

/** Its backend is a service of its own name, unless `keys` say otherwise. */
export function placed(
  name: string,
  routing: object,
  keys: object = {},
  source: SourceInfo = file,
): ApplicationEntry {
  return {
    name,
    source,
    application: applicationSchema.parse({ routing, backend: { service: name }, ...keys }),
  };
}

export function claiming(entry: ApplicationEntry, listedHosts: string[] = []): ApplicationEntry {
  const claims = { listedHosts, certificates: listedHosts };
  return { ...entry, origin: { service: entry.name, tag: "a tag", claims } };
}

export function ruled(
  name: string,
  test: RuleTest,
  priority = 0,
  keys: object = {},
  source = TRAEFIK,
): ApplicationEntry {
  const rule = {
    test,
    order: [priority],
    text: `the rule of ${name}`,
    ...(source === FABIO && { decodesPath: true as const }),
  };
  return claiming({ ...placed(name, { path: "/", strip_prefix: false }, keys, source), rule });
}

export interface AskedRequest {
  readonly method?: string;
  readonly headers?: [string, string][];
  readonly listener?: string;
  readonly address?: string;
}

export function subjectOf({
  method = "GET",
  headers = [],
  listener = "http",
  address = "192.0.2.1",
}: AskedRequest) {
  const fields = new Fields(headers.map(([name, value]) => Fields.line(name, value)));
  return { method, headers: fields, downstream: { listener }, client: { address, scheme: "http" as const } };
}

/** Routes requests as the dispatcher does. A URL is a host, which may be empty, and a target. */
export function routerOf(applications: ApplicationEntry[], settings: Partial<Snapshot> = {}) {
  const plan = new Plan(STAGES, { applications, proxy: configSchema.parse({}).proxy, ...settings });
  const table = new RouteTable(applications, () => undefined, plan);
  const ambiguous = new AmbiguousPaths(table, plan);
  function follow(url: string, asked: AskedRequest = {}) {
    const [authority, target] = [url.slice(0, url.indexOf("/")), url.slice(url.indexOf("/"))];
    const [request, decisions] = [subjectOf(asked), [] as Decision<undefined>[]];
    const match = table.match(authority, target, request, decisions);
    const verdict =
      match && ambiguous.isExposed(match.route)
        ? ambiguous.judge(authority, target, request, match, decisions)
        : undefined;
    const result = verdict && "status" in verdict ? verdict.status : (match?.route.entry.name ?? 404);
    return { result, match, vary: decidingHeaders(decisions) };
  }
  /** The application's name, or the status of the refusal. */
  const ask = (url: string, asked?: AskedRequest): string | number => follow(url, asked).result;
  return { plan, table, follow, ask };
}
