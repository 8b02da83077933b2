import type { Config } from "../../config/schema.js";
import { compileDefaultRule } from "../../config/traefik/default-rule.js";
import { CanaryTag } from "../canary-tag.js";
import type { DialectFactory, TagDefinition } from "../tags/dialect.js";
import { elementsAt, type TraefikElement, type TraefikValue } from "./definition.js";
import { EntryPoints } from "./entry-points.js";
import { type LabelSettings, readInstance } from "./instance.js";
import { fieldOf, labelFor, labelIn } from "./labels.js";
import { TraefikMembers } from "./members.js";
import { compileRouters } from "./routers.js";
import { sidecarReading } from "./sidecars.js";

/** Any of a router's middlewares may be a guard, and so may TLS. A fault keeps everyone out. */
function guardsOf({ labels, fault }: TraefikElement): number {
  const middlewares = labels.filter((label) => fieldOf(label).startsWith("middlewares"));
  const count = middlewares.flatMap(({ value = "" }) => value.split(",")).length;
  return count + (labelFor(labels, "tls") ? 1 : 0) + (fault ? 1 : 0);
}

export const traefikDialect: DialectFactory<TraefikValue> = (config) => {
  const { traefik, forward_urls: forwardUrls = [] } = config.discovery ?? {};
  if (!traefik) return undefined;
  const prefix = traefik.prefix.replace(/\.$/, "");
  // Consul's own service is its port for servers, and a route to the gateway would lead in a circle.
  const hidden = ["consul", config.announce?.name.toLowerCase()];
  const settings: LabelSettings = {
    prefix,
    exposes: (service) => traefik.exposed_by_default && !hidden.includes(service.toLowerCase()),
    connectsByDefault:
      (config.discovery?.defaults.backend.connect ?? config.defaults?.backend?.connect) === true,
    defaultRule: compileDefaultRule(traefik.default_rule),
  };
  const shared = {
    entryPoints: new EntryPoints(config),
    file: config.traefikFile,
    forwardUrls,
    hasAcme: config.tls?.acme !== undefined,
    mayReplaceTokens: mayReplaceTokens(config),
    members: new TraefikMembers(
      settings,
      CanaryTag.of(config),
      JSON.stringify([prefix, traefik.exposed_by_default]),
    ),
  };
  return {
    selects: (service, tags) => settings.exposes(service) || tags.some((tag) => labelIn(tag, prefix)),

    owns: (tag) => labelIn(tag, prefix) !== undefined,

    sidecars: sidecarReading(settings),

    read(service, tags) {
      const { elements, notes } = readInstance(service, tags, settings);
      const definitions: TagDefinition<TraefikValue>[] = [...elements].map(([key, value]) => ({
        key,
        value,
        guards: guardsOf(value),
        // However many canaries there are, they do not take over a router that they share with the others.
        isWeak: value.canary === true,
      }));
      if (notes.length > 0)
        definitions.push({ key: `other tags of ${service}`, value: { kind: "notes", notes } });
      return definitions;
    },

    compile(key, lookUp) {
      const definitions = lookUp(key);
      if (definitions[0]?.value.kind === "router")
        return compileRouters(elementsAt(lookUp, key), { ...shared, lookUp });
      // A fault of a service or a middleware is also told where no router uses it, perhaps for that very fault.
      const problems = definitions.flatMap(({ service, value }) => {
        if (value.kind === "notes") return value.notes.map((note) => ({ ...note, service }));
        return value.fault ? { severity: "warning" as const, service, ...value.fault } : [];
      });
      return { problems };
    },
  };
};

/** Where the defaults ask for a password or a service in place of tokens, there are no tokens to replace. */
function mayReplaceTokens({ authentication, discovery }: Config): boolean {
  const { basic, forward } = discovery?.defaults.auth ?? {};
  return authentication !== undefined && discovery?.allow_open === true && !basic && !forward;
}
