import type { Route } from "./route.js";
import { hostName } from "./spelling.js";

/** Whoever registers a service could name any host in its tags, so those count only if `discovery.hosts` has them. */
function trustedHostsOf({ entry, hosts }: Route, ofDefaults: readonly string[]): readonly string[] {
  const listed = entry.origin?.claims?.listedHosts;
  return listed ? [...listed, ...hosts.filter((host) => ofDefaults.includes(host))] : hosts;
}

/** The hosts that are the gateway's own, to which a sign-in may return and from which a logout may come. */
export class NamedHosts {
  /** Exact, or with `*.`. */
  readonly #hosts: ReadonlySet<string>;
  readonly #longest: number;

  constructor(routes: readonly Route[], ofDefaults: readonly string[]) {
    const hosts = routes.flatMap((route) => trustedHostsOf(route, ofDefaults)).map(hostName);
    this.#hosts = new Set(hosts);
    this.#longest = hosts.reduce((most, { length }) => Math.max(most, length), 0);
  }

  has(host: string): boolean {
    const name = hostName(host);
    let dot = name.indexOf(".", Math.max(1, name.length - this.#longest));
    while (dot >= 0 && !this.#hosts.has(`*${name.slice(dot)}`)) dot = name.indexOf(".", dot + 1);
    return dot >= 0 || this.#hosts.has(name);
  }
}
