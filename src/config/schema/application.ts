import { z } from "zod";
import type { AnswerKeys, ApplicationKeys } from "../extension.js";
import { backend, backendOptions, checkConnect } from "./backend.js";
import { routing, routingOptions } from "./routing.js";
import { freeMap, line, refuse } from "./values.js";

const ownKeys = {
  backend: backend.optional().describe("Where requests go: the first of `url`, `urls` and `service`."),
  routing: routing.describe("Which requests are this application's."),
};

/** Turns an interface into a mapped type, because zod needs an index signature, which an interface lacks. */
export type ZodShape<Keys> = { [Key in keyof Keys]: Keys[Key] };

export const applicationWith = (stageKeys: ZodShape<AnswerKeys & ApplicationKeys>) =>
  z.object({ ...ownKeys, ...stageKeys });

export type ApplicationSchema = ReturnType<typeof applicationWith>;
export type Application = z.output<ApplicationSchema>;
/** As users write it. */
export type WrittenApplication = z.input<ApplicationSchema>;

export const applicationDefaultsWith = (stageKeys: ZodShape<ApplicationKeys>) =>
  z.object({
    backend: z
      .object(backendOptions)
      .superRefine(checkConnect)
      .prefault({})
      .describe("As in an application, without the address."),
    routing: z.object(routingOptions).prefault({}).describe("As in an application, without the path."),
    ...stageKeys,
  });

export const applicationName = line.min(1, "an application needs a name");

/** An application in a list may have no name. It is named after its route, so that its position does not matter. */
function nameAfterRoute({ routing }: Application): string {
  const path = routing.path ?? Object.keys(routing.patterns ?? {}).sort()[0] ?? "";
  return `${[routing.host].flat()[0] ?? ""}${path}`.replace(/^\/|\/$/g, "") || "root";
}

const listOf = (application: ApplicationSchema) =>
  z
    .array(
      application.extend({
        name: applicationName
          .optional()
          .describe("In a list of applications only: the name. Absent: its route."),
      }),
    )
    .transform((entries, context): Record<string, Application> => {
      const byName = new Map<string, Application>();
      entries.forEach(({ name, ...entry }, index) => {
        const key = name ?? nameAfterRoute(entry);
        if (byName.has(key))
          refuse(context, 'is that of an earlier entry; give each its own "name"', index, "name");
        byName.set(key, entry);
      });
      return Object.fromEntries(byName);
    });

export const applicationsOf = (application: ApplicationSchema) =>
  z.union([freeMap(applicationName, application), listOf(application)]);
