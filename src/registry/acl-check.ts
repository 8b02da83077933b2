import type { Check, KvEntry, Node, ServiceHealth } from "./model.js";
import { type Query, type QueryResult, type Registry, RegistryError } from "./port.js";

/** A query whose answer Consul filters by the token's policy, where a single key would get a 403. */
export interface FilteredQuery {
  readonly kind: "keys" | "services" | "service" | "checks" | "nodes" | "node";
  /** The prefix, service or node, for the kinds that have one. */
  readonly name: string;
}

/** Something that a token must be allowed to read. Any one of the names is enough. */
type Permission = readonly [resource: "key" | "service" | "node", ...names: string[]];

export const isEmpty = (value: unknown): boolean => Object.keys(value ?? {}).length === 0;

/**
 * What shows that an empty list is really empty. A token that may still read a former member would see that
 * member if it were there. Without one, it takes the right to read the whole list, which the name "" stands for.
 */
function permissionsFor({ kind, name }: FilteredQuery, before: unknown): Permission[] {
  const first: unknown = Array.isArray(before) ? before[0] : undefined;
  switch (kind) {
    case "keys":
      return [first ? ["key", (first as KvEntry).Key] : ["key", name, `${name}/`]];
    case "services":
      return [["service", Object.keys(before ?? {})[0] ?? ""]];
    case "service":
      return [
        ["service", name],
        ["node", (first as ServiceHealth | undefined)?.Node.Node ?? ""],
      ];
    case "checks":
      return [
        ["service", name],
        ["node", (first as Check | undefined)?.Node ?? ""],
      ];
    case "nodes":
      return [["node", (first as Node | undefined)?.Node ?? ""]];
    case "node":
      return [["node", name]];
  }
}

/** Tells a list that is empty from one that ACLs have emptied, so that nothing is written from the latter. */
export class AclCheck {
  readonly #registry: Registry;
  readonly #warn: (message: string) => void;
  #hasWarned = false;
  /** False once the registry has shown no sign of ACLs, which spares it further questions. */
  #mayHaveAcls = true;

  constructor(registry: Registry, warn: (message: string) => void) {
    this.#registry = registry;
    this.#warn = warn;
  }

  /** Says once that answers may be incomplete. */
  warn(): void {
    if (!this.#hasWarned)
      this.#warn(`${this.#registry.name} may be hiding results; check the ACL token's policy`);
    this.#hasWarned = true;
  }

  /** Rejects with a 403 if ACLs are why the result is empty. `before` is the value that was last accepted. */
  async verify(
    list: FilteredQuery,
    { value, filtered }: QueryResult<unknown>,
    query: Query,
    before?: unknown,
  ): Promise<void> {
    if (!isEmpty(value)) {
      if (filtered === "yes") this.warn();
      return;
    }
    const wasEmpty = before !== undefined && isEmpty(before);
    if (wasEmpty || (!filtered && !this.#mayHaveAcls)) return;
    for (const permission of permissionsFor(list, before)) {
      const allowed = await this.#isAllowed(permission, query);
      if (allowed === false) {
        const [resource, name] = permission;
        const what = name ? `the ${resource} ${JSON.stringify(name)}` : `every ${resource}`;
        throw this.#refusal(list, `the token may not read ${what}`);
      }
      if (allowed === undefined) {
        if (filtered === "yes") throw this.#refusal(list, "they hid all of it");
        if (filtered) this.warn();
        else this.#mayHaveAcls = false;
        return;
      }
    }
    if (filtered !== "yes") return;
    // A list that has lost its last visible member is truly empty for this token. One that never had any is suspect.
    if (before === undefined) throw this.#refusal(list, "they hid all of it");
    this.warn();
  }

  async #isAllowed([resource, ...names]: Permission, query: Query): Promise<boolean | undefined> {
    for (const name of names) {
      const allowed = await this.#registry.mayRead?.(resource, name, query);
      if (allowed !== false) return allowed;
    }
    return false;
  }

  #refusal({ kind, name }: FilteredQuery, cause: string): RegistryError {
    const subject = name ? `${kind} ${JSON.stringify(name)}` : kind;
    return new RegistryError(
      `${this.#registry.name} gave an empty answer for ${subject}, which is not used because of ACLs: ${cause}; set CONSUL_HTTP_TOKEN, or widen the token's policy`,
      403,
    );
  }
}
