import { type ConfiguredListener, configuredListeners } from "../../config/listeners.js";
import type { Config } from "../../config/schema.js";

const BUILT_IN = new Map([
  ["web", "http"],
  ["http", "http"],
  ["websecure", "https"],
  ["https", "https"],
]);

/** Where an HTTP router is served. */
export interface RouterListeners {
  /** For a router that is refused: where it answers 503. Empty: everywhere. */
  readonly names: readonly string[];
  readonly hasTls: boolean;
  readonly refusal?: string;
  /** Set if it is refused since it is for HTTPS alone. It then has no claim to the requests of any other router. */
  readonly lacksTls?: true;
  readonly warning?: string;
}

const NO_HTTPS = 'the gateway serves no HTTPS; add a "tls" section';

/** The listeners that Traefik's entry points stand for. */
export class EntryPoints {
  readonly #listeners: readonly ConfiguredListener[];
  readonly #mapped: ReadonlyMap<string, string>;

  constructor(config: Config) {
    this.#listeners = configuredListeners(config);
    this.#mapped = new Map(Object.entries(config.discovery?.traefik?.entrypoints ?? {}));
  }

  listenerOf(entryPoint: string): ConfiguredListener | undefined {
    const name = this.#nameOf(entryPoint);
    return this.#listeners.find((listener) => listener.name === name);
  }

  whyUnknown(entryPoint: string): string {
    const advice = "add a listener of that name, or map it in discovery.traefik.entrypoints";
    const cause =
      this.#nameOf(entryPoint) === "https" ? `is for HTTPS, but ${NO_HTTPS}` : `is unknown; ${advice}`;
    return `the entry point ${JSON.stringify(entryPoint)} ${cause}`;
  }

  forHttp(entryPoints: readonly string[], tls: boolean): RouterListeners {
    const named = entryPoints.flatMap((name) => this.listenerOf(name) ?? []);
    const candidates = entryPoints.length > 0 ? named : this.#listeners.filter((each) => each.tls === tls);
    const listeners = candidates.filter((each) => !each.tcp && (each.tls || !tls));
    const found = {
      names: [...new Set(listeners.map(({ name }) => name))],
      hasTls: listeners.some((each) => each.tls),
    };

    const missing = entryPoints.filter((name) => !this.listenerOf(name));
    const unknown = missing.find((name) => this.#nameOf(name) !== "https");
    if (unknown !== undefined) return { ...found, refusal: this.whyUnknown(unknown) };
    const tcp = named.find((each) => each.tcp);
    if (tcp) return { ...found, refusal: `the listener "${tcp.name}" serves no HTTP` };
    const warning = missing[0] === undefined ? undefined : this.whyUnknown(missing[0]);
    if (listeners.length > 0) return { ...found, ...(warning && { warning }) };
    const hasHttps = this.#listeners.some((each) => each.tls && !each.tcp);
    const cause = `the router is for HTTPS alone, but ${hasHttps ? "none of its entry points has TLS" : NO_HTTPS}`;
    return { ...found, refusal: warning ?? cause, lacksTls: true };
  }

  #nameOf(entryPoint: string): string {
    return this.#mapped.get(entryPoint) ?? BUILT_IN.get(entryPoint.toLowerCase()) ?? entryPoint;
  }
}
