import type { z } from "zod";

const marked = new WeakSet<z.core.$ZodType>();
const guards = new WeakSet<z.core.$ZodType>();

/**
 * Marks a key that was added after the first release. A file from before may hold an unknown key that happens to
 * be spelt nearly the same. That file must keep loading, so such a near miss is a warning and not an error.
 * It goes around the key's whole schema, since each of zod's methods makes a new one.
 */
export function addedLater<Schema extends z.core.$ZodType>(schema: Schema): Schema {
  marked.add(schema);
  return schema;
}

export const wasAddedLater = (schema: z.core.$ZodType): boolean => marked.has(schema);

/**
 * Like `addedLater`, for a key that keeps clients out. Misspelling such a key would leave an application open. So a
 * near miss is an error if the real key is absent and the value would be valid for it.
 */
export function guardAddedLater<Schema extends z.core.$ZodType>(schema: Schema): Schema {
  guards.add(schema);
  return addedLater(schema);
}

export const isGuard = (schema: z.core.$ZodType): boolean => guards.has(schema);
