import { listMembers, trimBlanks } from "../../http/fields.js";
import { COMPRESSORS, type Compressor } from "./compressors.js";

/** What a request's `Accept-Encoding` allows (RFC 9110, 12.5.3). */
export interface AcceptedCodings {
  readonly all: readonly Compressor[];
  /** Undefined if the client takes none of ours, or would rather have no coding. */
  readonly best: Compressor | undefined;
  /** Set by `identity;q=0`. Even a small body is then compressed. */
  readonly refusesPlain: boolean;
}

export const NO_CODINGS: AcceptedCodings = { all: [], best: undefined, refusesPlain: false };

/** A weight that cannot be read counts as 0, since every client can take a plain body. */
function weightsOf(header: string): Map<string, number> {
  const weights = new Map<string, number>();
  for (const member of listMembers(header)) {
    const [written = "", ...parameters] = member.split(";").map((part) => trimBlanks(part));
    const name = written === "x-gzip" ? "gzip" : written;
    const q = parameters.find((parameter) => /^q[ \t]*=/.test(parameter))?.split("=")[1];
    const weight = q === undefined ? 1 : Number(q) || 0;
    weights.set(name, Math.min(weight, weights.get(name) ?? 1));
  }
  return weights;
}

function negotiate(header: string, offered: readonly Compressor[]): AcceptedCodings {
  const weights = weightsOf(header);
  const weightOf = (name: string): number | undefined => weights.get(name) ?? weights.get("*");
  const named = offered.filter(({ name }) => weights.has(name));
  // A client that only says `*` is most likely to know the oldest coding.
  const others = COMPRESSORS.filter((each) => offered.includes(each) && !weights.has(each.name)).reverse();
  const ranked = [...named, ...others]
    .map((compressor) => ({ compressor, weight: weightOf(compressor.name) ?? 0 }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight);
  const plain = weightOf("identity");
  const [first] = ranked;
  return {
    all: ranked.map(({ compressor }) => compressor),
    best: first && first.weight >= (plain ?? 0) ? first.compressor : undefined,
    refusesPlain: plain !== undefined && plain <= 0,
  };
}

/** Clients all send the same few values, so remembering some saves nearly every parse. */
const MAX_REMEMBERED = 32;

export type Negotiator = (header: string | undefined) => AcceptedCodings;

/** `names` are the codings to offer, the preferred one first. Absent: all. */
export function negotiatorFor(names?: readonly string[]): Negotiator {
  const offered = names?.flatMap((name) => COMPRESSORS.filter((each) => each.name === name)) ?? COMPRESSORS;
  const remembered = new Map<string, AcceptedCodings>();
  return (header) => {
    if (header === undefined) return NO_CODINGS;
    let accepted = remembered.get(header);
    if (!accepted) {
      if (remembered.size >= MAX_REMEMBERED) remembered.clear();
      accepted = negotiate(header, offered);
      remembered.set(header, accepted);
    }
    return accepted;
  };
}

export const acceptedCodings = negotiatorFor();
