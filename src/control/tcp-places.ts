import { configuredListeners } from "../config/listeners.js";
import type { Config } from "../config/schema.js";
import { Plan } from "../gateway/plan.js";
import type { RuleTest } from "../gateway/routing/rules/rule.js";
import { hostsOfRule } from "../gateway/routing/rules/rule-hosts.js";
import type { ApplicationEntry, TcpEntry } from "../gateway/snapshot.js";
import type { SuppliedTcpRoute } from "../sources/route-source.js";
import { STAGES } from "../stages/list.js";
import { coversHost, isHostAmong } from "../util/host-patterns.js";
import { settingsOf } from "./snapshot.js";

/** What HTTP has on a listener that it shares with TCP routes. */
interface HttpUse {
  /** Each host that a route names → that route. */
  readonly hosts: ReadonlyMap<string, string>;
  /** The same for each wildcard that would cover such a host. */
  readonly wildcards: ReadonlyMap<string, string>;
  /** A guarded route of the file or KV that takes requests for any host. */
  readonly guarded: string | undefined;
}

/** Every wildcard that covers this host, itself included if it is one. */
function wildcardsOver(host: string): string[] {
  const labels = host.split(".");
  return labels.slice(1).map((_, index) => `*.${labels.slice(index + 1).join(".")}`);
}

/** False for a rule that keeps to other listeners or to port 80, as one that redirects to HTTPS does. */
function canHoldOn(test: RuleTest, tlsListener: string): boolean {
  if (test.kind === "all") return test.of.every((each) => canHoldOn(each, tlsListener));
  if (test.kind === "listener") return test.anyOf.includes(tlsListener);
  return test.kind !== "port" || test.port !== 80;
}

/** Decides which TCP routes from tags may stand beside the other routes of one snapshot. The first to ask wins. */
export class TcpPlaces {
  readonly #config: Config;
  readonly #applications: readonly { readonly entry: ApplicationEntry }[];
  readonly #ofFile: readonly TcpEntry[];
  /** A listener and a name, or no name → the route that has it. */
  readonly #owners = new Map<string, string>();
  readonly #names = new Set<string>();
  readonly #httpUses = new Map<string, HttpUse>();

  constructor(
    config: Config,
    applications: readonly { readonly entry: ApplicationEntry }[],
    ofFile: readonly TcpEntry[],
  ) {
    this.#config = config;
    this.#applications = applications;
    this.#ofFile = ofFile;
    for (const entry of ofFile) this.#take(entry.route, entry);
  }

  /** Gives the route its place, or says why it gets none. */
  claim({ name, route }: SuppliedTcpRoute): string | undefined {
    if (this.#names.has(name)) return "another TCP route has this name; rename one of them";
    for (const sni of route.sni ?? [""]) {
      const fault = this.#takenFromTcp(route.listener, sni) ?? this.#takenFromHttp(route.listener, sni);
      if (fault) return fault;
    }
    this.#take(name, route);
    return undefined;
  }

  #take(name: string, { listener, sni }: Pick<TcpEntry, "listener" | "sni">): void {
    this.#names.add(name);
    for (const host of sni ?? [""]) this.#owners.set(`${listener} ${host}`, name);
  }

  #takenFromTcp(listener: string, sni: string): string | undefined {
    const owner = this.#owners.get(`${listener} ${sni}`);
    if (owner !== undefined) {
      return `the TCP route ${JSON.stringify(owner)} already takes ${sni ? `"${sni}"` : "every connection"} on "${listener}"`;
    }
    if (!sni || isHostAmong(this.#config.discovery?.hosts, sni)) return undefined;
    const guarded = this.#ofFile.find(
      (it) =>
        it.listener === listener &&
        (it.allow ?? it.deny) !== undefined &&
        (it.sni?.some((pattern) => coversHost(pattern, sni)) ?? true),
    );
    return guarded && takesGuarded(sni, `TCP route ${JSON.stringify(guarded.route)}`);
  }

  #takenFromHttp(listener: string, sni: string): string | undefined {
    if (configuredListeners(this.#config).find(({ name }) => name === listener)?.tcp) return undefined;
    const use = this.#httpUses.get(listener) ?? this.#httpUseOf(listener);
    this.#httpUses.set(listener, use);
    const covering = [sni, ...wildcardsOver(sni)].map((host) => use.hosts.get(host));
    const owner = use.wildcards.get(sni) ?? covering.find((name) => name !== undefined);
    if (owner !== undefined) {
      return `"${sni}" would take a host of the HTTP route ${JSON.stringify(owner)} on "${listener}"; choose another name`;
    }
    if (use.guarded === undefined || isHostAmong(this.#config.discovery?.hosts, sni)) return undefined;
    return takesGuarded(sni, `application ${JSON.stringify(use.guarded)}`);
  }

  #httpUseOf(listener: string): HttpUse {
    const hosts = new Map<string, string>();
    const wildcards = new Map<string, string>();
    const onAnyHost: ApplicationEntry[] = [];
    for (const { entry } of this.#applications) {
      const { routing } = entry.application;
      if (routing.listeners?.includes(listener) === false || entry.origin?.refusal) continue;
      if (entry.rule && !canHoldOn(entry.rule.test, listener)) continue;
      const named = entry.rule ? hostsOfRule(entry.rule.test) : [routing.host ?? []].flat();
      if (named.length === 0 && entry.source.trust) onAnyHost.push(entry);
      for (const host of named) {
        hosts.set(host, entry.name);
        for (const wildcard of wildcardsOver(host)) wildcards.set(wildcard, entry.name);
      }
    }
    const plan = new Plan(STAGES, { ...settingsOf(this.#config), applications: onAnyHost });
    return { hosts, wildcards, guarded: onAnyHost.find((entry) => plan.guardsOf(entry).length > 0)?.name };
  }
}

const takesGuarded = (sni: string, owner: string): string =>
  `"${sni}" would take connections from the guarded ${owner}; list it in "discovery.hosts" to allow that`;
