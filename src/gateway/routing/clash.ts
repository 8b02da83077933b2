import type { ApplicationEntry, Source } from "../snapshot.js";
import type { OwnRoute } from "../stage.js";

interface Claimant {
  readonly name: string;
  readonly source: Source;
}

/** Two applications that want the same name or the same route. */
export interface Clash {
  readonly kind: "name" | "route";
  /** The name, or the route as host and path. */
  readonly subject: string;
  readonly winner: Claimant;
  readonly loser: Claimant;
  readonly message: string;
}

const RANK: Record<Source, number> = { file: 0, kv: 1, discovery: 2 };
const ORIGIN: Record<Source, string> = { file: "the file", kv: "the KV store", discovery: "discovery" };

const conditionCount = ({ conditions }: ApplicationEntry): number => conditions?.length ?? 0;

/** Sorts winners first: by source, then the one with more conditions, then by name in the order of code units. */
export function byPrecedence(a: ApplicationEntry, b: ApplicationEntry): number {
  return (
    RANK[a.source] - RANK[b.source] ||
    conditionCount(b) - conditionCount(a) ||
    Number(a.name > b.name) - Number(a.name < b.name)
  );
}

const describe = ({ name, source }: Claimant): string => `${JSON.stringify(name)} from ${ORIGIN[source]}`;

export function clash(kind: Clash["kind"], subject: string, winner: Claimant, loser: Claimant): Clash {
  const message =
    winner === loser
      ? `${describe(winner)} has the route ${subject} twice; the first pattern in order wins`
      : `${describe(winner)} and ${describe(loser)} both have the ${kind} ${subject}; the former wins`;
  return {
    kind,
    subject,
    winner: { name: winner.name, source: winner.source },
    loser: { name: loser.name, source: loser.source },
    message,
  };
}

export function hiddenByOwnRoute(path: string, { purpose, setting }: OwnRoute, loser: Claimant): Clash {
  return {
    ...clash("route", path, { name: purpose, source: "file" }, loser),
    message: `${describe(loser)} has the route ${path}, but the gateway's own ${purpose} answers there; move the route, or ${setting}`,
  };
}
