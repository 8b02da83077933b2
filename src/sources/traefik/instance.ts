/** Reads the tags of one instance, and adds the router and the service that Traefik would. */

import { type DefaultRule, normalizeName } from "../../config/traefik/default-rule.js";
import { messageOf } from "../../util/log.js";
import {
  elementKey,
  type LabelFault,
  type LabelNote,
  referenceIn,
  type TraefikElement,
  type TraefikKind,
  type TraefikProtocol,
} from "./definition.js";
import type { ElementDraft, PlacedLabel } from "./draft.js";
import { booleanIn, fieldOf, labelIn, shownLabel, type TraefikLabel } from "./labels.js";
import { type LabelPlacement, placementOf } from "./placement.js";
import { type ServerLabels, takeServerLabels } from "./server-labels.js";
import { blameStrays } from "./strays.js";

export interface LabelSettings {
  readonly prefix: string;
  /** Whether a service needs no `traefik.enable=true`. */
  exposes(service: string): boolean;
  readonly defaultRule: DefaultRule;
  /** Whether the defaults say `backend.connect`. */
  readonly connectsByDefault: boolean;
}

export interface InstanceReading {
  /** By their keys. */
  readonly elements: ReadonlyMap<string, TraefikElement>;
  /** By the keys of the services. */
  readonly servers: ReadonlyMap<string, ServerLabels>;
  readonly notes: readonly LabelNote[];
}

const MAX_NOTES = 20;

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** Of two tags with one key the last counts, as in Traefik. */
function labelsIn(tags: readonly string[], prefix: string, notes: LabelNote[]): TraefikLabel[] {
  const byField = new Map<string, TraefikLabel>();
  for (const label of tags.flatMap((tag) => labelIn(tag, prefix) ?? [])) {
    const earlier = byField.get(fieldOf(label));
    if (earlier?.value !== undefined && label.value !== undefined && earlier.value !== label.value)
      notes.push({
        severity: "warning",
        tag: label.key,
        message: "the tag is given twice, and the last one counts",
      });
    byField.set(fieldOf(label), label);
  }
  return [...byField].sort(([a], [b]) => compare(a, b)).map(([, label]) => label);
}

class InstanceReader {
  readonly notes: LabelNote[] = [];
  readonly servers = new Map<string, ServerLabels>();
  /** By their keys in lower case: Traefik takes names that differ only in case for one, within an instance. */
  readonly #drafts = new Map<string, ElementDraft>();
  readonly #settings: LabelSettings;
  readonly #service: string;
  readonly #tags: readonly string[];
  readonly #labels: readonly PlacedLabel[];
  /** A fault that costs all routers of the instance. */
  #fault: LabelFault | undefined;
  #defaultRule: string | Error | undefined;

  constructor(service: string, tags: readonly string[], settings: LabelSettings) {
    this.#service = service;
    this.#tags = tags;
    this.#settings = settings;
    this.#labels = labelsIn(tags, settings.prefix, this.notes).map((label) => [label, placementOf(label)]);
  }

  read(): TraefikElement[] {
    if (!this.#isEnabled()) return [];
    const connect = this.#flag("consulcatalog.connect") ?? this.#settings.connectsByDefault;
    const canary = this.#flag("consulcatalog.canary") ?? false;
    for (const [label, placement] of this.#labels)
      if (placement.to === "element") this.#add(label, placement);
    const hasRouters = this.#all("http", "router").length > 0;
    this.#addDefaults(normalizeName(this.#service) + (canary ? "-canary" : ""));
    for (const protocol of ["http", "tcp", "udp"] as const) {
      const services = new Map(this.#all(protocol, "service").map(({ name }) => [name.toLowerCase(), name]));
      for (const router of this.#all(protocol, "router")) this.#completeRouter(router, services, canary);
    }
    for (const draft of this.#drafts.values()) {
      if (draft.kind === "service") this.#completeService(draft, connect);
    }
    this.#placeStrays(hasRouters);
    return [...this.#drafts.values()];
  }

  #setting(name: string): TraefikLabel | undefined {
    return this.#labels.find(([, placement]) => placement.to === "setting" && placement.name === name)?.[0];
  }

  #enablingTag(): string {
    const label = this.#setting("enable");
    return label ? shownLabel(label) : "discovery.traefik.exposed_by_default";
  }

  #isEnabled(): boolean {
    const label = this.#setting("enable");
    if (label) {
      const enabled = booleanIn(label.value);
      if (enabled === undefined)
        this.notes.push({
          severity: "error",
          tag: shownLabel(label),
          message: "the value must be true or false",
        });
      return enabled === true;
    }
    if (this.#settings.exposes(this.#service)) return true;
    const [first] = this.#labels.find(([, { to }]) => to !== "nothing") ?? [];
    const advice = `add "${this.#settings.prefix}.enable=true", or set discovery.traefik.exposed_by_default`;
    if (first)
      this.notes.push({ severity: "warning", tag: first.key, message: `the tag is not read; ${advice}` });
    return false;
  }

  #flag(name: string): boolean | undefined {
    const label = this.#setting(name);
    const value = label && booleanIn(label.value);
    if (label && value === undefined)
      this.#fault ??= { tag: shownLabel(label), message: "the value must be true or false" };
    return value;
  }

  #draft(protocol: TraefikProtocol, kind: TraefikKind, name: string): ElementDraft {
    const key = elementKey(protocol, kind, name).toLowerCase();
    const draft = this.#drafts.get(key) ?? { protocol, kind, name, labels: [], tag: "" };
    this.#drafts.set(key, draft);
    return draft;
  }

  #all(protocol: TraefikProtocol, kind: TraefikKind): ElementDraft[] {
    return [...this.#drafts.values()].filter((draft) => draft.protocol === protocol && draft.kind === kind);
  }

  #add(label: TraefikLabel, { protocol, kind, name, path, fault }: LabelPlacement & { to: "element" }): void {
    const draft = this.#draft(protocol, kind, name);
    const own = { ...label, path };
    if (own.value !== undefined) draft.labels.push(own);
    if (fault) draft.fault ??= { tag: shownLabel(own), message: fault };
  }

  #addDefaults(name: string): void {
    const drafts = [...this.#drafts.values()];
    if (!drafts.some(({ kind }) => kind === "router"))
      for (const draft of drafts) if (draft.kind === "service") draft.offered = true;
    if (this.#all("tcp", "router").length > 0 && this.#all("tcp", "service").length === 0)
      this.#draft("tcp", "service", name);
    const isOther = ({ protocol, kind }: ElementDraft): boolean =>
      protocol !== "http" && kind !== "middleware";
    if (drafts.some(isOther) && !drafts.some(({ protocol }) => protocol === "http")) return;
    if (this.#all("http", "service").length === 0) this.#draft("http", "service", name);
    if (this.#all("http", "router").length === 0) this.#draft("http", "router", name);
  }

  /** `services` has the names of the instance's services, by those names in lower case. */
  #completeRouter(router: ElementDraft, services: ReadonlyMap<string, string>, isCanary: boolean): void {
    const written = (field: string): TraefikLabel | undefined =>
      router.labels.find((label) => fieldOf(label) === field && label.value);
    const rule = written("rule");
    const label = rule ?? router.labels[0];
    router.tag = label ? shownLabel(label) : this.#enablingTag();
    if (isCanary) router.canary = true;
    if (rule?.value) router.rule = rule.value;
    else if (router.protocol === "http") this.#giveDefaultRule(router);

    const named = written("service")?.value;
    const { name, provider } = referenceIn(named ?? "");
    const own = services.get(name.toLowerCase());
    const [only] = services.size === 1 ? services.values() : [];
    const target = named === undefined ? only : provider === "consulcatalog" ? (own ?? name) : named;
    if (target !== undefined) router.target = target;
  }

  #giveDefaultRule(router: ElementDraft): void {
    this.#defaultRule ??= this.#renderDefaultRule();
    if (typeof this.#defaultRule === "string") router.rule = this.#defaultRule;
    else router.fault ??= { tag: router.tag, message: this.#defaultRule.message };
  }

  #renderDefaultRule(): string | Error {
    const { prefix, defaultRule } = this.#settings;
    const labels = new Map(
      this.#tags.flatMap((tag) => {
        const { path, value } = labelIn(tag, prefix) ?? {};
        return path && value !== undefined ? [[`traefik.${path.join(".")}`, value] as const] : [];
      }),
    );
    try {
      return defaultRule(this.#service, labels);
    } catch (error) {
      return new Error(`the default rule fails for it: ${messageOf(error)}`);
    }
  }

  #completeService(service: ElementDraft, connect: boolean): void {
    const { port, weight, isFaulty } = takeServerLabels(service);
    // A sidecar inherits the tags, but listens on a port of its own.
    const server = { port: connect ? undefined : port, weight, isFaulty };
    this.servers.set(elementKey(service.protocol, "service", service.name), server);
    if (connect || this.#settings.connectsByDefault) service.connect = connect;
  }

  #placeStrays(hasRouters: boolean): void {
    const routers = [...this.#drafts.values()].filter(({ kind }) => kind === "router");
    for (const note of blameStrays(this.#labels, routers, hasRouters)) this.notes.push(note);
    for (const router of routers) if (this.#fault) router.fault ??= this.#fault;
    for (const draft of this.#drafts.values())
      draft.tag ||= draft.labels[0]
        ? shownLabel(draft.labels[0])
        : `${this.#settings.prefix}.${draft.protocol}.${draft.kind}s.${draft.name}`;
  }
}

export function readInstance(
  service: string,
  tags: readonly string[],
  settings: LabelSettings,
): InstanceReading {
  const reader = new InstanceReader(service, tags, settings);
  const elements = new Map(
    reader.read().map((each) => [elementKey(each.protocol, each.kind, each.name), each]),
  );
  return { elements, servers: reader.servers, notes: reader.notes.slice(0, MAX_NOTES) };
}
