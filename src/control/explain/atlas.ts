import { AmbiguousPaths } from "../../gateway/routing/ambiguity.js";
import type { Clash } from "../../gateway/routing/clash.js";
import type { Pattern } from "../../gateway/routing/pattern.js";
import { Route } from "../../gateway/routing/route.js";
import { RouteTable } from "../../gateway/routing/table.js";
import type { ApplicationEntry, Snapshot } from "../../gateway/snapshot.js";
import { clashesOf } from "../snapshot.js";
import type { RouteView } from "./types.js";

/** One way into an application. */
export interface Way {
  readonly route: Route;
  readonly pattern: Pattern | undefined;
}

/** A snapshot's route table, and all that went into it. */
export interface Atlas {
  readonly table: RouteTable<undefined>;
  readonly ambiguous: AmbiguousPaths<undefined>;
  readonly clashes: readonly Clash[];
  /** Those that kept their name. */
  readonly inForce: ReadonlySet<ApplicationEntry>;
  readonly ways: readonly (Way & { readonly lost: Clash | undefined })[];
}

const atlases = new WeakMap<Snapshot, Atlas>();

export function viewOf({ route: { entry, mount }, pattern }: Way): RouteView {
  const { type, host } = entry.application.routing;
  return { application: entry.name, source: entry.source, type, host, path: pattern?.text ?? (mount || "/") };
}

export function atlasOf(snapshot: Snapshot): Atlas {
  const atlas = atlases.get(snapshot) ?? draw(snapshot);
  atlases.set(snapshot, atlas);
  return atlas;
}

function draw(snapshot: Snapshot): Atlas {
  const entries = snapshot.applications;
  const routes = new Map<ApplicationEntry, Route>();
  const table = new RouteTable(entries, (route) => void routes.set(route.entry, route));
  const clashes = new Map(table.clashes.map((it) => [`${it.kind}\n${it.loser.name}\n${it.subject}`, it]));
  const ways = entries.flatMap((entry) => {
    const route = routes.get(entry) ?? new Route(entry);
    return (route.patterns.length > 0 ? route.patterns : [undefined]).map((pattern) => {
      const { application, host = "", path } = viewOf({ route, pattern });
      const [kind, subject] = routes.has(entry) ? ["route", host + path] : ["name", application];
      return { route, pattern, lost: clashes.get(`${kind}\n${application}\n${subject}`) };
    });
  });
  return {
    table,
    ambiguous: new AmbiguousPaths(table, snapshot),
    clashes: clashesOf(table, snapshot),
    inForce: new Set(routes.keys()),
    ways,
  };
}

/** Every way that fits, the winner first. */
export function waysFor(table: RouteTable<undefined>, host: string, target: string): Way[] {
  const ways: Way[] = [];
  table.search(host, target, (claim) => void ways.push(claim));
  return ways;
}
