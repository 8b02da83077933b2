import { z } from "zod";
import { type Backend, backend } from "../../config/schema/backend.js";
import { addedLater } from "../../config/schema/later.js";
import { line, refuse } from "../../config/schema/values.js";

const MAX_PARTS = 100;
const MAX_WEIGHT = 1_000_000;

const weight = z.union([z.number(), z.string().meta({ title: "percentage" })]).transform((given, context) => {
  const value = typeof given === "number" ? given : Number(/^\s*(\d*\.?\d+)\s*%?\s*$/.exec(given)?.[1]);
  if (value >= 0 && value <= MAX_WEIGHT) return value;
  return refuse(context, `must be a number from 0 to ${MAX_WEIGHT}, such as 90`);
});

const part = z.object({
  weight: weight
    .optional()
    .describe("Its share, relative to the others. At 0 it gets no new clients. Absent in all: equal shares."),
  backend: backend.describe("Where its requests go, as in an application."),
  name: line
    .max(200)
    .optional()
    .describe("What the metrics, the dashboard and `explain` call it. Absent: its service or its URL."),
});

export interface SplitPart {
  /** Unique within its split. */
  readonly name: string;
  readonly weight: number;
  readonly backend: Backend;
  /** Set on the parts of one pool from tags. Their healthy instances give the weights, and `weight` is unused. */
  readonly followsInstances?: true;
}

function nameAfterAddress({ service, tag, path = "", urls: [url] }: Backend): string {
  if (url === undefined) return `${tag ? `${tag}.` : ""}${service}${path}`;
  const { host, pathname } = new URL(url);
  return host + pathname.replace(/\/$/, "");
}

function completeParts(parts: z.output<typeof part>[], context: z.RefinementCtx): SplitPart[] {
  const hasWeights = parts.some((each) => each.weight !== undefined);
  if (parts.every((each) => each.weight === 0)) {
    refuse(context, "has only weights of 0, so no part could take a new client; raise one of them");
  }
  const taken = new Set<string>();
  for (const [index, { name, weight }] of parts.entries()) {
    if (hasWeights && weight === undefined)
      refuse(context, "is required, since another part has one; write 0 for no new clients", index, "weight");
    if (name === undefined) continue;
    if (taken.has(name)) refuse(context, "is that of an earlier part; give each its own", index, "name");
    taken.add(name);
  }
  const freeName = (wanted: string): string => {
    let name = wanted;
    for (let count = 2; taken.has(name); count++) name = `${wanted} (${count})`;
    taken.add(name);
    return name;
  };
  return parts.map(({ name, weight = 1, backend }) => ({
    name: name ?? freeName(nameAfterAddress(backend)),
    weight,
    backend,
  }));
}

export const answerKeys = {
  split: addedLater(
    z
      .array(part)
      .min(1, 'is empty; list the parts, each with a "weight" and a "backend"')
      .max(MAX_PARTS, `has more than ${MAX_PARTS} parts; give one part several "urls", or a "service"`)
      .transform(completeParts)
      .optional()
      .describe("In place of `backend`: several backends, which share the requests by weight."),
  ),
};

declare module "../../config/extension.js" {
  interface AnswerKeys extends Readonly<typeof answerKeys> {}
}
