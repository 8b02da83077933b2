import type { z } from "zod";

const marked = new WeakSet<z.core.$ZodType>();

/**
 * Marks a key for which 0, or a section with nothing set, means absent: Go writes its unset fields that way.
 * It goes around the key's whole schema, since each of zod's methods makes a new one.
 */
export function zeroIsAbsent<Schema extends z.core.$ZodType>(schema: Schema): Schema {
  marked.add(schema);
  return schema;
}

export const takesZeroAsAbsent = (schema: z.core.$ZodType): boolean => marked.has(schema);
