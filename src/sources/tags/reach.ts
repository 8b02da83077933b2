/** What no tag may do, whatever `allow_open` says. */

import { isDeepStrictEqual } from "node:util";
import type { Application, Backend, Config } from "../../config/schema.js";
import { type Selector, selectorOf } from "../selector.js";
import type { TagRoute, TagTcpRoute } from "./dialect.js";
import type { KeyFault } from "./faults.js";
import { MAX_BCRYPT_COST, MAX_DATACENTERS } from "./limits.js";

const ELSEWHERE = "tags cannot point a route at another address or service; remove it";
const TLS_FILES = ["ca_file", "cert_file", "key_file"] as const;

/** A route leads to the instances that carry its tags, and nowhere else. */
export function backendFault({ selector }: TagTcpRoute, backend: Backend | undefined): KeyFault | undefined {
  if (!backend) return undefined;
  if (backend.urls.length > 0) return { key: "backend.url", message: ELSEWHERE };
  if (!selector?.services.includes(backend.service ?? ""))
    return { key: "backend.service", message: ELSEWHERE };
  if ((backend.datacenters?.length ?? 0) <= MAX_DATACENTERS) return undefined;
  return { key: "backend.datacenters", message: `must name at most ${MAX_DATACENTERS}` };
}

const hasCostlyHash = (holder: unknown): boolean =>
  [...JSON.stringify(holder).matchAll(/\$2[a-z]?\$(\d\d)\$/g)].some(
    ([, cost]) => Number(cost) > MAX_BCRYPT_COST,
  );

const WORD = /^[\w-]*$/;

/** The first option that is text of more than a single word. */
function textOptionIn(value: unknown, key: string): string | undefined {
  if (typeof value === "string") return WORD.test(value) ? undefined : key;
  return Object.entries(value ?? {})
    .map(([name, member]) => (WORD.test(name) ? textOptionIn(member, `${key}.${name}`) : key))
    .find((found) => found !== undefined);
}

/** A plugin runs with the gateway's rights, and only it knows which text it takes for a file, a command or a URL. */
function pluginOptionFault({ plugins = [] }: Application, { discovery }: Config): KeyFault | undefined {
  const key = plugins
    .filter((use) => !discovery?.defaults.plugins?.some((given) => isDeepStrictEqual(given, use)))
    .map(({ name, options }) => textOptionIn(options, `plugins.${name}`))
    .find((found) => found !== undefined);
  const message =
    "could name a file, a command or a URL; tags can give a plugin numbers, true, false and single words";
  return key === undefined ? undefined : { key, message };
}

export function reachFault(route: TagRoute, application: Application, config: Config): KeyFault | undefined {
  const { backend, split, auth, plugins = [], sticky } = application;
  const { defaults, forward_urls = [] } = config.discovery ?? {};
  if (split) return { key: "split", message: ELSEWHERE };
  const file = TLS_FILES.find(
    (key) => backend?.tls?.[key] && backend.tls[key] !== defaults?.backend.tls?.[key],
  );
  if (file && !route.trustsTls) {
    return {
      key: `backend.tls.${file}`,
      message: "names a file, which only the configuration file may do; remove it",
    };
  }
  const url = auth.forward && new URL(auth.forward.url).href;
  const known = [...forward_urls, ...(defaults?.auth.forward ? [defaults.auth.forward.url] : [])];
  if (url && !known.some((each) => new URL(each).href === url)) {
    return {
      key: "auth.forward.url",
      message: 'is not in "discovery.forward_urls"; choose one that is, or add it there',
    };
  }
  const users = auth.basic?.users === defaults?.auth.basic?.users ? undefined : auth.basic?.users;
  if (hasCostlyHash([users, route.steps?.filter(({ stage }) => stage === "basic_auth")])) {
    return {
      key: "auth.basic.users",
      message: `has a bcrypt cost above ${MAX_BCRYPT_COST}; hash it with a lower one`,
    };
  }
  const unknown = plugins.find(({ name }) => !Object.hasOwn(config.plugins ?? {}, name));
  if (unknown) {
    return {
      key: `plugins.${unknown.name}`,
      message: 'no plugin has this name; only the file\'s "plugins" can name a module',
    };
  }
  const session = config.authentication?.storage.name;
  if (session !== undefined && sticky?.cookie === session) {
    return { key: "sticky.cookie", message: "is the name of the gateway's session cookie; choose another" };
  }
  return pluginOptionFault(application, config) ?? backendFault(route, backend);
}

/** The settings with `backend.service`, unless the route answers by itself. */
export function withService({ settings, selector }: TagTcpRoute): Record<string, unknown> {
  const [service] = selector?.services ?? [];
  if (service === undefined) return settings;
  return { ...settings, backend: { service, ...Object(settings.backend) } };
}

/** The dialect's choice of instances, with what the checked backend adds, such as its datacenters. */
export function selectorFor({ selector }: TagTcpRoute, backend: Backend | undefined): Selector | undefined {
  if (!selector || !backend) return undefined;
  const given = Object.entries(selector).filter(([, value]) => value !== undefined);
  return { ...selectorOf({ backend }), ...Object.fromEntries(given), services: selector.services };
}
