import type { CanaryTag } from "../canary-tag.js";
import type { RegisteredInstance } from "../instances.js";
import type { ChosenInstance, Membership } from "../selector.js";
import { excessOf } from "../tags/limits.js";
import { elementKey, keyOfElement, type TraefikElement } from "./definition.js";
import { type InstanceReading, type LabelSettings, readInstance } from "./instance.js";
import { labelIn } from "./labels.js";
import type { ServerLabels } from "./server-labels.js";
import { sidecarReading } from "./sidecars.js";

const UNREAD: InstanceReading = { elements: new Map(), servers: new Map(), notes: [] };

/** For each service in the catalog that serves a router: the name of the Traefik service by which it does. */
export type PoolParts = readonly (readonly [service: string, target: string])[];

/** Traefik pays no heed to the weights of Consul, and so also takes an instance that has none while a check warns. */
function asServer(
  instance: RegisteredInstance,
  { port, weight = 1, isFaulty }: ServerLabels,
): ChosenInstance {
  const own = isFaulty ? "the port or weight in its tags is not valid" : undefined;
  const inRegistry = instance.weight === 0 && instance.out === "its weight is 0" ? undefined : instance.out;
  const out = inRegistry ?? own ?? (weight === 0 ? "the weight in its tags is 0" : undefined);
  return { ...instance, port: port ?? instance.port, weight, out, hostIsAddress: true };
}

/** Chooses the instances of routers. */
export class TraefikMembers {
  readonly #settings: LabelSettings;
  readonly #canaryTag: CanaryTag | undefined;
  readonly #identity: string;
  readonly #readings = new WeakMap<RegisteredInstance, InstanceReading>();

  /** `identity` differs for settings that read tags differently. */
  constructor(settings: LabelSettings, canaryTag: CanaryTag | undefined, identity: string) {
    this.#settings = settings;
    this.#canaryTag = canaryTag;
    this.#identity = identity;
  }

  of(router: TraefikElement, parts: PoolParts): Membership {
    const targets = new Map(parts.map(([service, target]) => [service.toLowerCase(), target]));
    const key = [
      "traefik",
      this.#identity,
      this.#canaryTag?.name,
      keyOfElement(router),
      router.canary,
      parts,
    ];
    return {
      key: JSON.stringify(key),
      choose: (instances) => {
        const servers = instances.map((instance) => {
          const target = targets.get(instance.service.toLowerCase());
          return {
            instance,
            server: target === undefined ? undefined : this.#serverOf(instance, router, target),
          };
        });
        return servers.flatMap(({ instance, server }) => {
          if (server) return asServer(instance, server);
          if (router.canary || !this.#canaryTag?.marks(instance)) return [];
          const others = servers.filter(
            (other) => other.server && other.instance.service === instance.service,
          );
          return asServer(instance, { port: commonPort(others) });
        });
      },
    };
  }

  /** An instance also serves a router that it carries if a rollout has renamed the service behind it. */
  #serverOf(instance: RegisteredInstance, router: TraefikElement, target: string): ServerLabels | undefined {
    const reading = this.#readingOf(instance);
    const serverOf = (name: string): ServerLabels | undefined =>
      reading.servers.get(elementKey(router.protocol, "service", name));
    const own = reading.elements.get(keyOfElement(router));
    const ownServer =
      own?.target !== undefined && own.canary === router.canary ? serverOf(own.target) : undefined;
    return serverOf(target) ?? ownServer;
  }

  #readingOf(instance: RegisteredInstance): InstanceReading {
    const known = this.#readings.get(instance);
    if (known) return known;
    const { service, tags: own, mesh } = instance;
    const tags = (mesh && sidecarReading(this.#settings).tagsOf(own, mesh.tags)) ?? own;
    const isTooMuch = excessOf(tags.filter((tag) => labelIn(tag, this.#settings.prefix)));
    const reading = isTooMuch ? UNREAD : readInstance(service, tags, this.#settings);
    this.#readings.set(instance, reading);
    return reading;
  }
}

/** The port that all these name in place of their registered one. A canary without Traefik's tags has it too. */
function commonPort(
  members: readonly { instance: RegisteredInstance; server: ServerLabels | undefined }[],
): number | undefined {
  const ports = new Set(
    members.map(({ instance, server }) => (server?.port === instance.port ? undefined : server?.port)),
  );
  return ports.size === 1 ? [...ports][0] : undefined;
}
