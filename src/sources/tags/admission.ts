import type { Application, Config } from "../../config/schema.js";
import { copyObject } from "../../config/syntax/object.js";
import { hostsOfRule } from "../../gateway/routing/rules/rule-hosts.js";
import type { ChainStep, TagOrigin } from "../../gateway/snapshot.js";
import { applicationSchema, parseDiscovered } from "../../stages/config.js";
import { rateLimit } from "../../stages/rate-limit/index.js";
import { ownQuota } from "../../stages/rate-limit/quota.js";
import { isHostAmong } from "../../util/host-patterns.js";
import type { SuppliedApplication } from "../route-source.js";
import {
  type DiscoveryDefaults,
  weakening,
  withDefaultMembers,
  withDefaultRanges,
} from "./default-guards.js";
import type { TagProblem, TagRoute, TagRoutePart } from "./dialect.js";
import { blame, faultsIn, type KeyFault } from "./faults.js";
import { type HostVerdict, judgeHosts, judgeRule, narrowed, notListed } from "./hosts.js";
import { MAX_PLACES, SHORTEST_CHECK_INTERVAL_MS } from "./limits.js";
import { reachFault, selectorFor, withService } from "./reach.js";

/** A configuration in which discovery is on. */
export type DiscoveringConfig = Config & { readonly discovery: NonNullable<Config["discovery"]> };

/** What becomes of one route. A refused one is supplied too if it can answer 503. */
export interface TagAdmission<Supplied> {
  readonly supplied?: Supplied | undefined;
  readonly refusal?: TagOrigin["refusal"];
  readonly warnings?: readonly Pick<TagProblem, "tag" | "message">[];
  /** Why some services of a route that is served get no requests. */
  readonly leftOut?: readonly TagProblem[];
}

interface GuardedApplication {
  readonly application: Application;
  readonly steps: readonly ChainStep[];
  readonly warnings: readonly KeyFault[];
}

/** A rule says itself which hosts it wants. */
const UNDER_A_RULE = { path: "/", strip_prefix: false, host: false };

const routingOf = ({ rule, settings }: TagRoute): Record<string, unknown> =>
  rule ? { ...Object(settings.routing), ...UNDER_A_RULE } : Object(settings.routing);

const LONG_TIMEOUTS = { response: "24h", idle: "24h" };

/**
 * Fabio and Traefik wait for an answer as long as the client does, and long polls and quiet streams rely on that.
 * A limit that the tags or the file's defaults state still holds.
 */
function withLongTimeouts(settings: TagRoute["settings"], config: Config): TagRoute["settings"] {
  if (!settings.backend) return settings;
  const [defaults, own] = [config.writtenDiscoveryDefaults, settings].map((keys) => Object(keys?.backend));
  const timeouts = { ...LONG_TIMEOUTS, ...defaults.timeouts, ...own.timeouts };
  return { ...settings, backend: { ...own, timeouts } };
}

/** Checks a route against the schema and against what tags may do, and gives it the defaults. */
export function admitRoute(route: TagRoute, config: DiscoveringConfig): TagAdmission<SuppliedApplication> {
  if (route.refusal) return refuse(route, config, route.refusal);
  if (route.parts) return admitParts(route, route.parts, config);
  const written = { ...withService(route), routing: routingOf(route) };
  const settings = route.rule ? withLongTimeouts(written, config) : written;
  const parsed = parseDiscovered(route.name, copyObject(settings), config);
  const { errors, warnings } = faultsIn(parsed.problems);
  const checked = errors[0] ?? (parsed.application && applyPolicy(route, parsed.application, config));
  if (!checked || "key" in checked) return refuse(route, config, blame(route, checked ?? UNUSABLE));

  const { application } = checked;
  const verdict = judge(route, application.routing, config);
  if (verdict.outside !== undefined) {
    const { tag } = blame(route, { key: "routing.host", message: "" });
    return refuse(route, config, { tag, message: notListed(verdict.outside) });
  }
  const steps = [...checked.steps, ...(route.steps ?? [])];
  return {
    supplied: {
      ...supply(route, application, verdict, config),
      selector: selectorFor(route, application.backend),
      ...(steps.length > 0 && { steps }),
    },
    warnings: [...warnings.filter(({ key }) => isWorthTelling(route, key)), ...checked.warnings].map(
      (fault) => blame(route, fault),
    ),
  };
}

/** Checks each part as a route of its own, and makes a split of those that pass. */
function admitParts(
  { parts: _parts, ...route }: TagRoute,
  parts: readonly TagRoutePart[],
  config: DiscoveringConfig,
): TagAdmission<SuppliedApplication> {
  const judged = parts.map((part) => {
    const { service, tag, settings } = part;
    return { part, ...admitRoute({ ...route, service, tag, settings }, config) };
  });
  const served = judged.flatMap(({ part, supplied }) => {
    const backend = supplied?.application.backend;
    return backend ? { ...part, backend } : [];
  });
  const whole = judged.find(({ refusal }) => !refusal)?.supplied;
  if (!whole?.selector) return { supplied: judged[0]?.supplied, refusal: judged[0]?.refusal };
  const { backend: _backend, ...shared } = whole.application;
  const split = served.map(({ service, backend }) => ({
    name: service,
    weight: 1,
    backend,
    followsInstances: true as const,
  }));
  // The application's own header rules have the last word, although they run before a part is chosen.
  const setsHost = Object.keys(shared.headers?.request?.set ?? {}).some((name) => /^host$/i.test(name));
  const ofParts = served.flatMap(({ service, steps }) =>
    steps
      .filter(({ stage }) => !setsHost || stage !== "request_headers")
      .map((step) => ({ ...step, part: service })),
  );
  const partServices = served.map(({ services }) => services);
  return {
    supplied: {
      ...whole,
      application: { ...shared, split },
      selector: { ...whole.selector, services: partServices.flat() },
      partServices,
      steps: [...(whole.steps ?? []), ...ofParts],
    },
    warnings: judged.flatMap(({ warnings }) => warnings ?? []),
    leftOut: judged.flatMap(({ part, refusal }) =>
      refusal ? part.services.map((service) => ({ severity: "error" as const, service, ...refusal })) : [],
    ),
  };
}

const UNUSABLE: KeyFault = { key: "", message: "its settings are not valid" };

/** Whoever writes another tool's tags has not written our keys, and cannot act on advice about them. */
const isWorthTelling = ({ rule }: TagRoute, key: string): boolean => !rule && key !== "routing.strip_prefix";

function applyPolicy(
  route: TagRoute,
  parsed: Application,
  config: DiscoveringConfig,
): GuardedApplication | KeyFault {
  const { defaults, allow_open } = config.discovery;
  const application = withGentleChecks(withDefaultMembers(parsed, defaults), defaults);
  const fault =
    sizeFault(application.routing) ??
    reachFault(route, application, config) ??
    (allow_open ? undefined : weakening(application, defaults, config, route.trustsTls));
  if (fault) return fault;
  if (allow_open) return { application, steps: [], warnings: [] };

  const guarded = withDefaultRanges(application, defaults);
  const isCut = application.allow?.some((range) => !guarded.allow?.includes(range));
  const message =
    'reaches beyond the default "allow", which still holds; "discovery.allow_open" would let it';
  const warnings = isCut ? [{ key: "allow", message }] : [];
  // Where one asks for the shared quota and the other for numbers, a request counts against both.
  const quotas = [application.rate_limiting, defaults.rate_limiting];
  const numbers = quotas.find((quota) => typeof quota === "object");
  if (!numbers || !quotas.includes(true)) return { application: guarded, steps: [], warnings };
  const options = ownQuota(route.name, numbers, config.rate_limiting);
  const steps = [{ stage: rateLimit.name, options, title: "rate_limiting" }];
  return { application: { ...guarded, rate_limiting: true }, steps, warnings };
}

function sizeFault({ host, patterns }: Application["routing"]): KeyFault | undefined {
  const places = [host].flat().length * (patterns ? Object.keys(patterns).length : 1);
  if (places <= MAX_PLACES) return undefined;
  return {
    key: "routing",
    message: `has more than ${MAX_PLACES} pairs of a host and a path; use a wildcard`,
  };
}

/** Every worker runs these checks, so a tag must not make them a flood. */
function withGentleChecks(application: Application, defaults: DiscoveryDefaults): Application {
  const { backend } = application;
  const least = Math.min(SHORTEST_CHECK_INTERVAL_MS, defaults.backend.health_check?.interval ?? Infinity);
  if (!backend?.health_check || backend.health_check.interval >= least) return application;
  return {
    ...application,
    backend: { ...backend, health_check: { ...backend.health_check, interval: least } },
  };
}

/** A host that the route inherits is the operator's choice, and needs no listing. */
function judge(
  route: TagRoute,
  { host = [] }: Application["routing"],
  config: DiscoveringConfig,
): HostVerdict {
  const { hosts, defaults } = config.discovery;
  if (route.rule) return judgeRule(route.rule.test, hosts);
  const inherited = [defaults.routing.host ?? []].flat();
  const named = [host].flat();
  return { ...judgeHosts(named, hosts && [...hosts, ...inherited]), listed: judgeHosts(named, hosts).listed };
}

function supply(
  route: TagRoute,
  application: Application,
  { listed }: HostVerdict,
  { discovery: { hosts } }: DiscoveringConfig,
  refusal?: TagOrigin["refusal"],
): SuppliedApplication {
  const { name, service, tag, rule, certificates = [] } = route;
  // A pattern says nothing of which names exist.
  const exact = rule ? hostsOfRule(rule.test).filter((host) => !host.startsWith("*")) : listed;
  const wanted = certificates === false ? [] : [...exact, ...certificates.map((host) => host.toLowerCase())];
  const claims = {
    listedHosts: listed,
    certificates: [...new Set(wanted)].filter((it) => isHostAmong(hosts, it)),
  };
  return {
    name,
    application,
    origin: { service, tag, ...(refusal && { refusal }), ...(!route.isByName && { claims }) },
    ...(rule && { rule: hosts ? { ...rule, test: narrowed(rule.test, hosts) } : rule }),
  };
}

/** The route's `routing`, or as much of it as says where it is. Undefined if even that cannot be read. */
function readableRouting(route: TagRoute, config: DiscoveringConfig): Application["routing"] | undefined {
  const written = routingOf(route);
  const { type: _type, host, hostname, path, patterns } = written;
  for (const routing of [written, { host, hostname, path, patterns }]) {
    const { application } = parseDiscovered(route.name, copyObject({ routing, respond: {} }), config);
    if (application && !sizeFault(application.routing)) return application.routing;
  }
  return undefined;
}

function refuse(
  route: TagRoute,
  config: DiscoveringConfig,
  refusal: NonNullable<TagOrigin["refusal"]>,
): TagAdmission<SuppliedApplication> {
  let routing = readableRouting(route, config);
  if (!routing) return { refusal };
  const verdict = judge(route, routing, config);
  if (verdict.outside !== undefined) {
    if (verdict.listed.length === 0) return { refusal };
    const [first = "", ...more] = verdict.listed;
    if (!route.rule) routing = { ...routing, host: more.length > 0 ? [first, ...more] : first };
  }
  // It has no backend, and of the defaults only what shapes the gateway's own errors.
  const { error_pages, headers, cors } = config.discovery.defaults;
  const application = {
    ...NOTHING,
    routing,
    error_pages,
    cors,
    headers: headers && { response: headers.response },
  };
  return { refusal, supplied: supply(route, application, verdict, config, refusal) };
}

const NOTHING = applicationSchema.parse({ routing: { path: "/" } });
