import type { Backend } from "../../config/schema.js";
import { serverOfUrl } from "../upstream/origin.js";
import type { Route } from "./route.js";

/** Where a route leads: a name that is equal for two routes to one backend, and the backend's own path. */
export interface BackendPlace {
  readonly server: string;
  readonly base: string;
}

const known = new WeakMap<Backend, { group: string | undefined; places: BackendPlace[] }>();

/** Those of all its URLs, in all its branches. */
export function backendPlacesOf({ entry }: Route): BackendPlace[] {
  return (entry.branches ?? [entry]).flatMap(({ application: { backend }, group }) =>
    backend ? placesOf(backend, group) : [],
  );
}

export const serversOf = (route: Route): string[] => backendPlacesOf(route).map(({ server }) => server);

/** A group's name starts with the list of its services. A route from tags may have more than its backend names. */
const servicesIn = (group: string | undefined): string[] =>
  group?.startsWith("[[") ? (JSON.parse(group) as [string[]])[0] : [];

function placesOf(backend: Backend, group: string | undefined): BackendPlace[] {
  const { urls, service, path = "" } = backend;
  const found = known.get(backend);
  if (found && found.group === group) return found.places;
  const services =
    service === undefined ? [] : [service, ...servicesIn(group)].map((name) => name.toLowerCase());
  const places = [
    ...urls.map((url) => ({ server: serverOfUrl(url), base: new URL(url).pathname })),
    ...[...new Set(services)].map((server) => ({ server, base: path })),
  ];
  known.set(backend, { group, places });
  return places;
}
