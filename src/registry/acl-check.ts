import type { Check, KvEntry, Node, ServiceHealth } from "./model.js";
import { type Query, type QueryResult, type Registry, RegistryError } from "./port.js";

/**
 * A query for a list. Where the token lacks a permission, Consul leaves items out instead of answering with a 403.
 */
export interface FilteredQuery {
  readonly kind: "keys" | "services" | "service" | "checks" | "nodes" | "node";
  /** The prefix, service or node, for the kinds that have one. */
  readonly name: string;
}

/** Something that a token must be allowed to read. Any one of the names is enough. */
type Permission = readonly [resource: "key" | "service" | "node", ...names: string[]];

export const isEmpty = (value: unknown): boolean => Object.keys(value ?? {}).length === 0;

/**
 * The permissions that prove that an empty list is really empty. If the token may still read an item that used to be
 * in the list, it would see that item if it were there. If no former item is known, the token must be allowed to
 * read the whole list, which the name "" stands for.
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

/**
 * Finds out whether a list is really empty or ACLs hide its items, so that nothing is written from a hidden list.
 */
export class AclCheck {
  readonly #registry: Registry;
  readonly #warn: (message: string) => void;
  #hasWarned = false;
  /** Set to false once the registry is found to have no ACLs. No more permissions are asked about after that. */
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
    // If the list used to have visible items, this token can see it, and it is now empty. If it never had any, it
    // may be hidden.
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
