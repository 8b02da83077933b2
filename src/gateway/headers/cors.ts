import { discard, NO_BODY } from "../../http/body.js";
import { Fields } from "../../http/fields.js";
import type { Answer } from "../exchange.js";

export const USUAL_METHODS = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";

const ANY_ORIGIN = Fields.line("Access-Control-Allow-Origin", "*");
const CREDENTIALS = Fields.line("Access-Control-Allow-Credentials", "true");
const DEFAULTS = [
  Fields.line("Access-Control-Allow-Headers", "X-Requested-With, Authorization"),
  Fields.line("Access-Control-Max-Age", "86400"),
];

/** Adds the CORS headers that an answer lacks. Only an origin in `origins` is echoed, with credentials. */
export function addCors({ headers }: Answer, origin: string | undefined, origins: ReadonlySet<string>): void {
  if (!headers.has("access-control-allow-origin")) {
    if (origin !== undefined && origins.has(origin)) {
      headers.append("Access-Control-Allow-Origin", origin);
      if (!headers.has(CREDENTIALS.key)) headers.lines.push(CREDENTIALS);
    } else {
      headers.lines.push(ANY_ORIGIN);
    }
    if (origins.size > 0 && !headers.tokens("vary").includes("origin")) headers.append("Vary", "Origin");
  }
  if (!headers.has("access-control-allow-methods")) {
    headers.append("Access-Control-Allow-Methods", headers.get("allow") ?? USUAL_METHODS);
  }
  for (const line of DEFAULTS) if (!headers.has(line.key)) headers.lines.push(line);
}

/** A backend that knows nothing of CORS refuses the preflight, and a browser takes nothing but a 2xx. */
export function acceptPreflight(answer: Answer): Answer {
  const unaware = !answer.own && [404, 405, 501].includes(answer.status);
  if (!unaware || answer.headers.has("access-control-allow-origin")) return answer;
  discard(answer.body);
  const allow = answer.headers.lines.filter(({ key }) => key === "allow");
  return { status: 204, headers: new Fields(allow), body: NO_BODY };
}
