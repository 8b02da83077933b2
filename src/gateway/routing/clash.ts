import type { ApplicationEntry } from "../snapshot.js";
import type { OwnRoute } from "../stage.js";
import { conditionsOf } from "./conditions.js";

interface Claimant {
  readonly name: string;
  readonly source: string;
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

const conditionCount = (entry: ApplicationEntry): number => conditionsOf(entry).length;

const claims = ({ origin }: ApplicationEntry): number => Number(origin?.claims !== undefined);

/**
 * Sorts winners first: by source, then the one with more conditions, then a service's route by name before one that
 * tags have put there, then by name in the order of code units.
 */
export function byPrecedence(a: ApplicationEntry, b: ApplicationEntry): number {
  return (
    a.source.rank - b.source.rank ||
    conditionCount(b) - conditionCount(a) ||
    claims(a) - claims(b) ||
    Number(a.name > b.name) - Number(a.name < b.name)
  );
}

const describe = ({ name, source }: ApplicationEntry): string =>
  `${JSON.stringify(name)} from ${source.title}`;
const claimantOf = ({ name, source }: ApplicationEntry): Claimant => ({ name, source: source.name });

export function clash(
  kind: Clash["kind"],
  subject: string,
  winner: ApplicationEntry,
  loser: ApplicationEntry,
): Clash {
  const message =
    winner === loser
      ? `${describe(winner)} has the route ${subject} twice; the first pattern in order wins`
      : `${describe(winner)} and ${describe(loser)} both have the ${kind} ${subject}; the former wins`;
  return { kind, subject, winner: claimantOf(winner), loser: claimantOf(loser), message };
}

export function hiddenByOwnRoute(
  path: string,
  { purpose, setting }: OwnRoute,
  loser: ApplicationEntry,
): Clash {
  return {
    kind: "route",
    subject: path,
    // The gateway's own routes are set in the configuration file.
    winner: { name: purpose, source: "file" },
    loser: claimantOf(loser),
    message: `${describe(loser)} has the route ${path}, but the gateway's own ${purpose} answers there; move the route, or ${setting}`,
  };
}
