import { refusal } from "../../../gateway/answers.js";
import type { Answer, Exchange } from "../../../gateway/exchange.js";
import { mergeQueries } from "../../../gateway/routing/query.js";
import { pathEnd } from "../../../gateway/routing/target.js";
import type { Request } from "../../../http/message.js";
import { parseForm } from "../sso/form.js";
import { besideCredentials } from "./attempt.js";
import { isJsonObject, parseJson } from "./json.js";
import { type AllowedSignIn, invalidCredentials, type Provider } from "./provider.js";
import { answerWithinBudget, readBody, tooLarge } from "./read-body.js";
import { refuseBody } from "./route.js";

const NO_CREDENTIALS = "username=&password=";

/**
 * Shows the hook a sign-in that a client sends to the provider through an application's route. Gives the refusal,
 * or the applications that its token is limited to. The request is then ready to be forwarded.
 */
export function applyHook(
  exchange: Exchange,
  provider: Provider,
): Promise<Answer | { readonly applications: readonly string[] }> {
  const { request, id, identity } = exchange;
  return answerWithinBudget(exchange, async (reservation) => {
    const bytes = await readBody(exchange, reservation);
    if (!bytes) return tooLarge(id);
    const json = bytes.length === 0 ? {} : parseJson(bytes);
    const sent = isJsonObject(json) ? json : await formFields(bytes, request);
    if (!sent) return refuseBody(exchange);

    const outcome = await provider.askHook(exchange, sent);
    if (outcome.kind !== "allowed") return outcome.kind === "refused" ? invalidCredentials() : outcome.answer;
    if (outcome.verdict.url) return refusal(id, 403, "forbidden", "sign in at the gateway's login route");
    const applications = bothAllow(outcome.verdict.applications ?? [], identity?.applications ?? []);
    if (!applications) return refusal(id, 403, "forbidden", "the request's token is for other applications");
    writeBody(request, outcome, sent === json);
    removeOtherCredentials(exchange);
    return { applications };
  });
}

async function formFields(bytes: Buffer, { headers }: Request): Promise<Record<string, string> | undefined> {
  if (headers.has("content-encoding")) return undefined;
  const form = await parseForm(bytes, headers.get("content-type") ?? "");
  return typeof form === "number" ? undefined : Object.fromEntries(form);
}

/** An empty list allows all. Undefined if the two have nothing in common. */
function bothAllow(first: readonly string[], second: readonly string[]): readonly string[] | undefined {
  if (first.length === 0 || second.length === 0) return [...first, ...second];
  const common = first.filter((name) => second.includes(name));
  return common.length > 0 ? common : undefined;
}

/** The body is written anew, so that the provider cannot read another user in it than the hook did. */
function writeBody(request: Request, { credentials, verdict }: AllowedSignIn, sentJson: boolean): void {
  const { username, password, body } = credentials;
  const others = besideCredentials(body);
  const asJson = sentJson || verdict.body !== undefined;
  const text = asJson
    ? JSON.stringify(verdict.body ?? { ...Object.fromEntries(others), username, password })
    : mergeQueries(formText(Object.entries({ username, password })), formText(others));
  request.body = Buffer.from(text);
  request.expectsContinue = false;
  request.headers.deleteWhere(({ key }) => key.startsWith("content-"));
  request.headers.append("Content-Type", asJson ? "application/json" : "application/x-www-form-urlencoded");
}

const formText = (fields: readonly [string, unknown][]): string =>
  new URLSearchParams(fields.map(([name, value]): [string, string] => [name, String(value)])).toString();

/** Some providers prefer the query or basic authentication to the body, and the hook sees neither. */
function removeOtherCredentials(exchange: Exchange): void {
  const { request, upstreamTarget: target } = exchange;
  request.headers.deleteWhere(({ key, value }) => key === "authorization" && /^basic\b/i.test(value));
  const end = pathEnd(target);
  const query = mergeQueries(NO_CREDENTIALS, target.slice(end + 1)).slice(NO_CREDENTIALS.length + 1);
  exchange.upstreamTarget = target.slice(0, end) + (query === "" ? "" : `?${query}`);
}
