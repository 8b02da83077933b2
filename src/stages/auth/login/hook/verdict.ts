import { isJsonObject, type JsonObject } from "../json.js";

/** How a sign-in goes ahead. What is absent stays as configured. */
export interface Verdict {
  readonly body?: JsonObject;
  readonly url?: URL;
  readonly applications?: readonly string[];
}

/** The store joins names with `;`, and takes an empty text for all applications. */
const isName = (name: unknown): name is string => typeof name === "string" && /^[^;]+$/.test(name);

/** Undefined for a refusal. The sandbox has checked the types, but a hook can tamper with what runs there. */
export function readVerdict(json: string): Verdict | undefined {
  const result: unknown = JSON.parse(json);
  if (!isJsonObject(result)) return undefined;
  const { body, url, allowedApplications: applications } = result;
  if (body !== undefined && !isJsonObject(body)) throw new Error("body must be an object");
  if (applications !== undefined && !(Array.isArray(applications) && applications.every(isName))) {
    throw new Error('allowedApplications must list names, none of them empty or with a ";"');
  }
  // A filter that leaves nothing must not open everything.
  if (applications?.length === 0) return undefined;
  return { body, url: url === undefined ? undefined : readUrl(url), applications };
}

function readUrl(text: unknown): URL {
  if (typeof text === "string" && /^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error("url must be a whole http or https URL");
}
