import type { Field } from "../http/fields.js";
import type { IncomingRequest, Respond } from "../http/message.js";
import type { Log } from "../util/log.js";
import { refusal } from "./answers.js";
import type { Chain } from "./chain.js";
import { contained } from "./contain.js";
import { withBuiltInPage, withConfiguredPages } from "./error-page.js";
import type { Answer, BaseExchange, ClientInfo, Exchange, Handler } from "./exchange.js";
import { USUAL_METHODS } from "./headers/cors.js";
import { hopsOf, MAX_HOPS } from "./headers/hops.js";
import { responseHeaders } from "./headers/response-headers.js";
import { TrustedProxies } from "./headers/trust.js";
import type { RequestLog } from "./logs/request-log.js";
import type { Plan } from "./plan.js";
import { newRequestId } from "./request-ids.js";
import { AmbiguousPaths } from "./routing/ambiguity.js";
import type { ConditionSubject } from "./routing/request-facts.js";
import { canonicalPath } from "./routing/spelling.js";
import type { Decision, RouteTable } from "./routing/table.js";
import { pathOf, resolveDotSegments } from "./routing/target.js";
import { decidingHeaders, variantOf, withoutBody, withVary } from "./routing/varying.js";
import type { Tracer } from "./tracing/tracer.js";

const REQUEST_ID = /^[\w.:=+/@;-]{1,200}$/;

/** With these, IIS and some PHP frameworks serve another path than the one that was routed. */
const PATH_OVERRIDE = /^x[\W_](?:original|rewrite)[\W_]url$/;

const IN_A_LOOP = `the request has passed ${MAX_HOPS} proxies; a route seems to lead back to the gateway`;

interface DispatcherParts {
  readonly plan: Plan;
  readonly table: RouteTable<Chain>;
  /** By path. */
  readonly ownRoutes: ReadonlyMap<string, Handler<BaseExchange>>;
  readonly log: Log;
  readonly requestLog: RequestLog;
  readonly tracer: Tracer | undefined;
  onLoop(request: IncomingRequest): void;
}

/** With `answer`, the request is logged as any other, but reaches no route. */
export type DispatchRequest = (request: IncomingRequest, respond: Respond, answer?: Answer) => void;

/** Turns a request into an exchange, and hands that to the chain of its route. */
export function dispatcher({
  plan,
  table,
  ownRoutes,
  log,
  requestLog,
  tracer,
  onLoop,
}: DispatcherParts): DispatchRequest {
  const { settings } = plan;
  const proxies = new TrustedProxies(settings.proxy.trusted_proxies);
  const finish = responseHeaders(settings.proxy, settings.authentication?.token_headers);
  const withDefaultPages = settings.errorPages && withConfiguredPages(settings.errorPages, settings.files);
  const own = new Map(
    [...ownRoutes].map(([path, handler]) => [canonicalPath(path), contained(handler, log)]),
  );
  const ambiguous = new AmbiguousPaths(table, plan);

  return (request, respond, answer) => {
    const client = proxies.clientOf(request);
    const id = requestId(request, client);
    const trace = tracer?.begin(request, id, client);
    const span = trace?.span;
    const traced = span?.watch(respond) ?? respond;
    const watched = requestLog.watch(request, id, client, traced, trace);
    const fallback = watched?.respond ?? traced;
    let chainReply = withBuiltInPage(request, finish(request, fallback));
    // An application has inherited the default pages into its chain, or has turned them off.
    let reply = withDefaultPages?.(request, chainReply) ?? chainReply;
    if (answer) return reply(answer);
    if (request.method === "TRACE") return reply(traceRefusal(id));
    if (hopsOf(request.headers) >= MAX_HOPS) {
      onLoop(request);
      return reply(refusal(id, 508, "loop detected", IN_A_LOOP));
    }

    const target = resolveDotSegments(request.target);
    if (target === undefined) return reply(refusal(id, 400, "bad request", "the path hides a dot segment"));
    request.target = target;

    const { cancellation } = request;
    const ownPath = own.size > 0 ? canonicalPath(pathOf(target)) : undefined;
    const ownRoute = ownPath === undefined ? undefined : own.get(ownPath);
    if (ownRoute) {
      if (span) span.route = ownPath;
      return ownRoute({ request, id, client, cancellation, identity: undefined, fallback, trace }, reply);
    }

    const decisions: Decision<Chain>[] | undefined = table.hasConditions ? [] : undefined;
    const subject = table.hasRules ? withClient(request, client) : request;
    const match = target === "*" ? undefined : table.match(client.host, target, subject, decisions);
    const vary = decisions?.length ? decidingHeaders(decisions) : undefined;
    if (vary?.length) {
      // It is added last, so that no setting can replace it.
      chainReply = withBuiltInPage(request, finish(request, withVary(vary, fallback)));
      reply = withDefaultPages?.(request, chainReply) ?? chainReply;
    }
    if (!match) return reply(refusal(id, 404, "not found", "no application has this route"));
    const { route, upstreamTarget, value: chain } = match;
    if (span) span.route = match.pattern?.text ?? (match.rulePath || route.mount || "/");
    const exposed = ambiguous.isExposed(route);
    const rivals = exposed ? ambiguous.judge(client.host, target, subject, match, decisions) : undefined;
    if (rivals && "reason" in rivals) return reply(refusal(id, rivals.status, rivals.msg, rivals.reason));
    if (exposed) request.headers.deleteWhere(overridesPath);
    const exchange: Exchange = {
      request,
      id,
      client,
      route,
      pool: chain.pool,
      metrics: chain.metrics,
      upstreamTarget,
      cancellation,
      identity: undefined,
      fallback,
      rivals,
      anonymous: false,
      upstreamHooks: undefined,
      upstreamMs: undefined,
      trace,
    };
    if (decisions && vary?.length) exchange.cacheVariant = variantOf(decisions, request);
    if (decisions?.[0]?.facts.isPreflight) chainReply = withoutBody(chainReply);
    if (watched) watched.exchange = exchange;
    if (span) span.exchange = exchange;
    return chain.handler(exchange, chainReply);
  };
}

const withClient = (
  { method, headers, host, websocket, downstream }: IncomingRequest,
  client: ClientInfo,
): ConditionSubject => ({ method, headers, host, websocket, downstream, client });

const overridesPath = ({ key }: Field): boolean => PATH_OVERRIDE.test(key);

/** A trusted proxy's ID is kept, so that one ID follows the request through every log. */
function requestId({ headers }: IncomingRequest, client: ClientInfo): string {
  const given = client.viaTrustedProxy ? headers.get("x-request-id") : undefined;
  return given !== undefined && REQUEST_ID.test(given) ? given : newRequestId();
}

/** A backend would echo what we add for its eyes only, such as its password. */
function traceRefusal(id: string): Answer {
  const answer = refusal(id, 405, "method not allowed", "TRACE is not forwarded");
  answer.headers.append("Allow", USUAL_METHODS);
  return answer;
}
