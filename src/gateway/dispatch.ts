import { randomUUID } from "node:crypto";
import type { Config } from "../config/schema.js";
import type { IncomingRequest, RequestHandler } from "../http/message.js";
import { refusal } from "./answers.js";
import type { Answer, ClientInfo, Exchange, Handler } from "./exchange.js";
import { USUAL_METHODS } from "./headers/cors.js";
import { responseHeaders } from "./headers/response-headers.js";
import { TrustedProxies } from "./headers/trust.js";
import type { RequestLog } from "./logs/request-log.js";
import type { OwnRoutes } from "./own-routes.js";
import type { RouteTable } from "./routing/table.js";
import { pathEnd, resolveDotSegments } from "./routing/target.js";

const REQUEST_ID = /^[\w.:=+/@;-]{1,200}$/;

/** Turns a request into an exchange, and hands that to the chain of its route. */
export function dispatcher(
  own: OwnRoutes,
  table: RouteTable<Handler>,
  proxy: Config["proxy"],
  log: RequestLog,
): RequestHandler {
  const proxies = new TrustedProxies(proxy.trusted_proxies);
  const finish = responseHeaders(proxy);

  return (request, respond) => {
    const client = proxies.clientOf(request);
    const id = requestId(request, client);
    const watched = log.watch(request, id, client, respond);
    const reply = finish(request, watched?.respond ?? respond);
    if (request.method === "TRACE") return reply(traceRefusal(id));

    const target = resolveDotSegments(request.target);
    if (target === undefined) return reply(refusal(id, 400, "bad request", "the path hides a dot segment"));
    request.target = target;

    const { cancellation } = request;
    const ownRoute = own.size > 0 ? own.get(target.slice(0, pathEnd(target))) : undefined;
    if (ownRoute) return ownRoute({ request, id, client, cancellation, identity: undefined }, reply);

    const match = target === "*" ? undefined : table.match(client.host, target);
    if (!match) return reply(refusal(id, 404, "not found", "no application has this route"));
    const { route, upstreamTarget, value: chain } = match;
    const exchange: Exchange = {
      request,
      id,
      client,
      route,
      upstreamTarget,
      cancellation,
      identity: undefined,
      upstreamMs: undefined,
    };
    if (watched) watched.exchange = exchange;
    return chain(exchange, reply);
  };
}

/** A trusted proxy's ID is kept, so that one ID follows the request through every log. */
function requestId({ headers }: IncomingRequest, client: ClientInfo): string {
  const given = client.viaTrustedProxy ? headers.get("x-request-id") : undefined;
  return given !== undefined && REQUEST_ID.test(given) ? given : randomUUID();
}

/** A backend would echo what we add for its eyes only, such as its password. */
function traceRefusal(id: string): Answer {
  const answer = refusal(id, 405, "method not allowed", "TRACE is not forwarded");
  answer.headers.append("Allow", USUAL_METHODS);
  return answer;
}
