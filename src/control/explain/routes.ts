import type { ControlPlane } from "../control-plane.js";
import { backendUrls } from "./backends.js";
import { instanceFinder } from "./instances.js";
import { partsOf } from "./parts.js";
import { type Location, routeIndexOf, viewOf } from "./route-index.js";
import { targetOf } from "./secrets.js";
import { type ExplainSubject, notesOn, subjectOf } from "./subject.js";
import { listTcpRoute } from "./tcp.js";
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
function homeOf(location: Location): string {
  const { route, pattern } = location;
  if (route.rule) return route.forwardPrefix("/", 0);
  if (!pattern) return route.forwardPrefix(route.mount || "/", route.mount.length);
  return route.forwardPrefix("/", 0).slice(0, -1) + targetOf(location);
}

export async function routesOf(subject: ExplainSubject): Promise<RouteList> {
  const { snapshot } = subject;
  const { tcp = [] } = snapshot;
  const { plan, clashes, inForce, locations } = routeIndexOf(snapshot);
  const instancesOf = await instanceFinder(subject);
  const routes = locations.map((location) => {
    const stages = plan.stagesOf(location.route.entry);
    const parts = partsOf(location, plan, subject.running, (route) => homeOf({ ...location, route }));
    const ofParts = new Set(parts?.flatMap((part) => part.stages.map(({ name }) => name)));
    return {
      ...viewOf(location),
      parts,
      backends: parts?.flatMap((part) => part.backend_urls) ?? backendUrls(location, homeOf(location)),
      answer: stages.map(({ stage, options }) => stage.answer?.(options)).find(Boolean),
      // One step of the user's may be several stages.
      stages: [
        ...new Set(
          stages.map(({ stage, options, step }) => step?.title ?? stage.label?.(options) ?? stage.name),
        ),
        ...ofParts,
      ],
      lostTo: location.lost?.winner,
    };
  });
  return {
    own: plan.ownRoutes.map(({ route: { path, purpose } }) => ({ path, purpose })),
    routes: [...routes.sort(byPlace), ...tcp.flatMap(listTcpRoute)],
    clashes,
    instances: [...inForce, ...tcp].map((entry) => ({
      application: entry.name,
      instances: instancesOf(entry),
    })),
    notes: notesOn(
      subject,
      new Set(routes.flatMap(({ application, refusal }) => (refusal ? application : []))),
    ),
  };
}

/** Rejects with `NotReady` until the first route table is in force. */
export async function listRoutes(control: ControlPlane): Promise<RouteList> {
  return routesOf(subjectOf(control));
}
