/** Translates `tcp.routers.N`, with its service and middlewares, into a TCP route for each of its entry points. */

import { cidr } from "../../config/schema/values.js";
import type { TagOutcome, TagTcpRoute } from "../tags/dialect.js";
import { allowedByBoth } from "../tags/ranges.js";
import { type FoundMiddleware, MiddlewareFinder } from "./chain.js";
import type { RouterContext } from "./context.js";
import { type LabelFault, RouterRefusal, readElement, type TraefikElement, tagFor } from "./definition.js";
import { OptionError, OptionReader } from "./middlewares/options.js";
import { poolOf, type RouterGroup } from "./pool.js";
import { certificatesOf, tlsOptionsFault } from "./router-tls.js";
import { RuleError } from "./rules/syntax.js";
import { parseTcpRule, type TcpRule } from "./rules/tcp.js";
import { durationText, given, ignore, readTransport, refuseAny } from "./transport.js";

const NO_TLS = "is not supported: TCP routes reach their instances without TLS of their own";

function proxyVersionOf(options: OptionReader): number | undefined {
  const section = options.section("proxyprotocol");
  return section && (section.integer("version") ?? 2);
}

function backendOf(service: TraefikElement, context: RouterContext): Record<string, unknown> | undefined {
  return readElement(service, context.warn, (options) => {
    refuseAny(options, ["weighted"], "is not supported: tags may lead only to their own instances");
    const balancer = options.section("loadbalancer");
    const server = balancer?.section("server");
    if (server?.flag("tls") && !service.connect) server.refuse("tls", NO_TLS);
    if (balancer) ignore(balancer, ["terminationdelay", "healthcheck"]);
    const tag = tagFor(service, "loadbalancer.serverstransport");
    const transport = readTransport("tcp", balancer?.text("serverstransport"), tag, context, (each) => {
      refuseAny(each, ["tls"], NO_TLS);
      ignore(each, ["dialkeepalive", "terminationdelay"]);
      return { version: proxyVersionOf(each), connect: durationText(each.duration("dialtimeout")) };
    });
    return given({
      connect: service.connect,
      proxy_protocol: (balancer && proxyVersionOf(balancer)) ?? transport?.version,
      timeouts: given({ connect: transport?.connect }),
    });
  });
}

function allowListOf({ name, value, tagOf }: FoundMiddleware): string[] {
  try {
    const types = new OptionReader("", value, () => {});
    const list = types.section("ipallowlist") ?? types.section("ipwhitelist");
    if (!list) throw new RouterRefusal(tagOf(""), `TCP middleware ${name}: only ipallowlist is supported`);
    const ranges = list.list("sourcerange").map((text) => cidr.safeParse(text).data ?? "");
    if (ranges.length === 0 || ranges.includes("")) list.refuse("sourcerange", "must be addresses or ranges");
    types.refuseUnread();
    return ranges;
  } catch (error) {
    if (!(error instanceof OptionError)) throw error;
    const option = error.option.replace(/^\./, "");
    throw new RouterRefusal(tagOf(option), `TCP middleware ${name}: "${option}" ${error.message}`);
  }
}

function ruleOf({ rule, tag }: TraefikElement): TcpRule {
  if (rule === undefined) throw new RouterRefusal(tag, "a TCP router needs a rule, such as HostSNI(`*`)");
  try {
    return parseTcpRule(rule);
  } catch (error) {
    throw error instanceof RuleError ? new RouterRefusal(tag, error.message) : error;
  }
}

function tlsModeOf(
  options: OptionReader,
  tag: string,
  context: RouterContext,
): "passthrough" | "terminate" | undefined {
  const tls = options.section("tls");
  if (!tls) return undefined;
  const passes = tls.flag("passthrough");
  const reference = tls.text("options");
  certificatesOf(tls, context);
  const fault = passes ? undefined : tlsOptionsFault(reference, tag, context);
  if (fault) throw new RouterRefusal(tag, fault);
  return passes ? "passthrough" : "terminate";
}

function routesOf(group: RouterGroup, context: RouterContext): TagTcpRoute[] {
  const { name, service, router } = group;
  if (router.fault) throw new RouterRefusal(router.fault.tag, router.fault.message);
  const { entryPoints, middlewares, tls } = readElement(router, context.warn, (options) => {
    for (const field of ["rule", "rulesyntax", "service"]) options.text(field);
    if (options.has("priority")) options.warn("priority", "is ignored: an exact name wins over a wildcard");
    const tls = tlsModeOf(options, tagFor(router, "tls.options"), context);
    return { entryPoints: options.list("entrypoints"), middlewares: options.list("middlewares"), tls };
  });
  const { names, clients } = ruleOf(router);
  if (names && !tls)
    throw new RouterRefusal(
      router.tag,
      'only TLS carries a name; add "tls" or "tls.passthrough", or use HostSNI(`*`)',
    );

  const tag = tagFor(router, "entrypoints");
  if (entryPoints.length === 0)
    throw new RouterRefusal(tag, 'a TCP router must name its listener in "entrypoints"');
  const listeners = new Set(
    entryPoints.map((entryPoint) => {
      const listener = context.entryPoints.listenerOf(entryPoint);
      if (listener) return listener.name;
      throw new RouterRefusal(tag, context.entryPoints.whyUnknown(entryPoint));
    }),
  );

  const finder = new MiddlewareFinder("tcp", context);
  finder.add(middlewares, tagFor(router, "middlewares"));
  const lists = [...(clients ? [[...clients]] : []), ...finder.found.map(allowListOf)];
  const allow = lists.reduce(allowedByBoth, undefined);
  if (allow?.length === 0)
    throw new RouterRefusal(tagFor(router, "middlewares"), "no client is in all its lists of addresses");

  const pool = poolOf(group, context);
  const backend = { service: pool.service, ...backendOf(pool.definition, context) };
  return [...listeners].map((listener) => ({
    name: listeners.size > 1 ? name.replace(/@traefik$/, `.${listener}$&`) : name,
    service,
    tag: router.tag,
    settings: { listener, backend, ...given({ sni: names, tls, allow }) },
    tagOf: { listener: tag, tls: tagFor(router, "tls"), backend: pool.definition.tag },
    selector: pool.selector,
  }));
}

/** `clash` refuses it whatever its tags say. */
export function compileTcpRouter(group: RouterGroup, context: RouterContext, clash?: LabelFault): TagOutcome {
  try {
    if (clash) throw new RouterRefusal(clash.tag, clash.message);
    return { tcpRoutes: routesOf(group, context) };
  } catch (error) {
    if (!(error instanceof RouterRefusal)) throw error;
    return { problems: [{ severity: "error", service: group.service, ...error.fault }] };
  }
}
