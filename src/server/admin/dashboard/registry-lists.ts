import { statusOf } from "../../../registry/model.js";
import type { Query, Registry } from "../../../registry/port.js";
import { messageOf } from "../../../util/log.js";
import { compare, type List, select, unavailable } from "./list.js";
import { ResultCache } from "./result-cache.js";

const FRESH_MS = 3000;
const TIMEOUT_MS = 4000;

const SEVERITY = { critical: 0, warning: 1, passing: 2 };

/** Each reader picks the fields to show, since tags, KV values and the output and notes of checks may hold secrets. */
const READERS = {
  async services(registry: Registry, query: Query): Promise<object[]> {
    const [services, checks] = await Promise.all([registry.services(query), registry.checks("any", query)]);
    const { shownTag } = await import("./shown-tag.js");
    const rows = Object.entries(services.value).map(([name, tags]) => ({
      name,
      tags: tags.map(shownTag),
      checks: { passing: 0, warning: 0, critical: 0 },
    }));
    const byName = new Map(rows.map((row) => [row.name, row.checks]));
    for (const check of checks.value) {
      const counts = byName.get(check.ServiceName);
      if (counts) counts[statusOf([check])]++;
    }
    return rows.sort((a, b) => compare(a.name, b.name));
  },

  async checks(registry: Registry, query: Query): Promise<object[]> {
    const rows = (await registry.checks("any", query)).value.map((check) => ({
      id: check.CheckID,
      name: check.Name,
      node: check.Node,
      service: check.ServiceName,
      instance: check.ServiceID,
      status: statusOf([check]),
    }));
    return rows.sort((a, b) => SEVERITY[a.status] - SEVERITY[b.status] || compare(a.id, b.id));
  },

  async keys(registry: Registry, query: Query): Promise<object[]> {
    const { value } = await registry.keys("", query);
    return value.map(({ Key, Value }) => ({ name: Key, bytes: Buffer.byteLength(Value ?? "", "base64") }));
  },
};

type RegistryView = keyof typeof READERS;

const textsOf = (row: object): unknown[] =>
  Object.values(row)
    .flat()
    .filter((value) => typeof value === "string");

/** Asks the registry only for the list that someone looks at, and shares the answer among all viewers. */
export class RegistryLists {
  readonly #recent = new ResultCache<string, object[]>(FRESH_MS);

  async list(registry: Registry | undefined, view: RegistryView, filter: string): Promise<List> {
    if (!registry) return unavailable("This gateway uses no registry.");
    const read = (): Promise<object[]> =>
      READERS[view](registry, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    try {
      return select(await this.#recent.get(`${view} ${registry.name}`, read), filter, textsOf);
    } catch (error) {
      return unavailable(`The registry could not be read: ${messageOf(error)}`);
    }
  }
}
