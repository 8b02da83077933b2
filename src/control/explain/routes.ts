import { stagesInUse } from "../../gateway/chain.js";
import { ownPaths } from "../../gateway/own-routes.js";
import { sharedSettings } from "../../gateway/settings.js";
import type { ControlPlane } from "../control-plane.js";
import { atlasOf, viewOf, type Way } from "./atlas.js";
import { backendUrls } from "./backends.js";
import { instanceFinder } from "./instances.js";
import { targetOf } from "./secrets.js";
import { notesOn, type Subject, subjectOf } from "./subject.js";
import type { ListedRoute, RouteList } from "./types.js";

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** By host, those for any host last, and then by path. */
const byPlace = (a: ListedRoute, b: ListedRoute): number =>
  Number(!a.host) - Number(!b.host) ||
  compare(a.host ?? "", b.host ?? "") ||
  compare(a.path, b.path) ||
  Number(Boolean(a.lostTo)) - Number(Boolean(b.lostTo)) ||
  compare(a.application, b.application);

/** Where the route's own path leads. */
function homeOf(way: Way): string {
  const { route, pattern } = way;
  if (!pattern) return route.forwardPrefix(route.mount || "/", route.mount.length);
  return route.forwardPrefix("/", 0).slice(0, -1) + targetOf(way);
}

export async function routesOf(subject: Subject): Promise<RouteList> {
  const { snapshot } = subject;
  const { clashes, inForce, ways } = atlasOf(snapshot);
  const instancesOf = await instanceFinder(subject);
  const settings = sharedSettings(snapshot);
  const routes = ways.map((way) => ({
    ...viewOf(way),
    backends: backendUrls(way, homeOf(way)),
    stages: stagesInUse(way.route.entry, settings),
    lostTo: way.lost?.winner,
  }));
  return {
    own: [...ownPaths(snapshot.authentication)].map(([path, purpose]) => ({ path, purpose })),
    routes: routes.sort(byPlace),
    clashes,
    instances: [...inForce].map((entry) => ({ application: entry.name, instances: instancesOf(entry) })),
    notes: notesOn(subject),
  };
}

/** Rejects with `NotReady` until the first route table is in force. */
export async function listRoutes(control: ControlPlane): Promise<RouteList> {
  return routesOf(subjectOf(control));
}
