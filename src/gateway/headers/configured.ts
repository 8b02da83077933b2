import { type Field, Fields } from "../../http/fields.js";

/** Headers from the configuration, checked once. Text beyond ASCII is sent as UTF-8. */
export function configuredLines(headers: Readonly<Record<string, string>>): Field[] {
  return Object.entries(headers).map(([name, value]) =>
    Fields.line(name, Buffer.from(value).toString("latin1")),
  );
}
