/** Translates `http.routers.N` into a route. */

import type { RouteRule, RuleTest } from "../../gateway/routing/rules/rule.js";
import { basicAuth } from "../../stages/basic-auth/index.js";
import { forwardAuth } from "../../stages/forward-auth/index.js";
import type { TagOutcome, TagRoute } from "../tags/dialect.js";
import { type FoundMiddleware, MiddlewareFinder } from "./chain.js";
import type { RouterContext } from "./context.js";
import {
  type LabelFault,
  RouterRefusal,
  readElement,
  referenceIn,
  type TraefikElement,
  tagFor,
} from "./definition.js";
import type { RouterListeners } from "./entry-points.js";
import { httpServiceOf } from "./http-service.js";
import { booleanIn, fieldOf, shownRule } from "./labels.js";
import type { MiddlewareProblem } from "./middlewares/definition.js";
import { compileMiddlewares } from "./middlewares/index.js";
import { poolOf, type RouterGroup } from "./pool.js";
import { certificatesOf, tlsOptionsFault } from "./router-tls.js";
import { parseHttpRule, type RuleVersion } from "./rules/http.js";
import { RuleError } from "./rules/syntax.js";
import { given, refuseAny } from "./transport.js";

const MAX_PRIORITY = 9_223_372_036_854_774_807n;
/** A priority has 64 bits, which is more than one number holds exactly. */
const HALF = 32n;
const LAST = -(2n ** 63n);

const textAt = ({ labels }: TraefikElement, field: string): string | undefined =>
  labels.find((label) => fieldOf(label) === field)?.value || undefined;

/** Undefined for what is no priority. 0 stands for the length of the rule. */
function priorityOf(router: TraefikElement): bigint | undefined {
  const text = textAt(router, "priority") ?? "0";
  const priority = /^[+-]?\d{1,19}$/.test(text) ? BigInt(text) : undefined;
  if (priority === undefined || priority > MAX_PRIORITY || priority < LAST) return undefined;
  return priority || lengthOf(router);
}

const lengthOf = ({ rule = "" }: TraefikElement): bigint => BigInt(Buffer.byteLength(rule));

const versionOf = (router: TraefikElement): RuleVersion | undefined =>
  (["v2", "v3"] as const).find((version) => version === textAt(router, "rulesyntax")?.toLowerCase());

/** It reads the labels themselves, since a router whose options are refused must still find where it answers 503. */
function listenersOf(router: TraefikElement, { entryPoints }: RouterContext): RouterListeners {
  const valuesOf = (pattern: RegExp): string[] =>
    router.labels.flatMap((label) => (pattern.test(fieldOf(label)) ? (label.value ?? []) : []));
  const names = valuesOf(/^entrypoints(?:\.\d+)?$/).flatMap((list) =>
    list.split(",").map((name) => name.trim()),
  );
  const tls = valuesOf(/^tls(?:\.|$)/).length > 0 && booleanIn(textAt(router, "tls")) !== false;
  return entryPoints.forHttp(names.filter(Boolean), tls);
}

function ruleOf(router: TraefikElement, test: RuleTest, listeners: RouterListeners): RouteRule {
  const { names, lacksTls, refusal } = listeners;
  const priority = lacksTls ? LAST : (priorityOf(router) ?? lengthOf(router));
  return {
    test: names.length > 0 ? { kind: "all", of: [test, { kind: "listener", anyOf: names }] } : test,
    // On a tie, a canary's router and one that has no listener give way.
    order: [
      Number(priority >> HALF),
      Number(BigInt.asUintN(Number(HALF), priority)),
      router.canary || refusal ? 0 : 1,
    ],
    text: shownRule(router.rule ?? ""),
    priority: lacksTls ? undefined : Number(priority),
  };
}

function optionsOf(
  router: TraefikElement,
  listeners: RouterListeners,
  context: RouterContext,
): { middlewares: string[]; certificates: string[] | false } {
  return readElement(router, context.warn, (options) => {
    refuseAny(options, ["parentrefs"], "is not supported: routers cannot have parents");
    for (const name of ["rule", "service"]) options.text(name);
    options.list("entrypoints");
    if (options.text("priority") && priorityOf(router) === undefined)
      options.refuse("priority", "must be a whole number");
    const syntax = options.text("rulesyntax") ?? "default";
    if (syntax !== "default" && !versionOf(router)) options.refuse("rulesyntax", "must be v2 or v3");
    if (options.has("observability"))
      options.warn("observability", "is ignored: logs, metrics and traces cover all routes");

    const isOff = booleanIn(textAt(router, "tls")) === false && options.has("tls");
    const tls = isOff ? undefined : options.section("tls");
    const tag = tagFor(router, "tls.options");
    const reference = tls?.text("options");
    const fault = listeners.hasTls ? tlsOptionsFault(reference, tag, context) : undefined;
    if (fault) throw new RouterRefusal(tag, fault);
    // Without `tls` of its own, a router on a TLS entry point has that entry point's resolver.
    const certificates = tls ? certificatesOf(tls, context) : listeners.hasTls && [];
    return { middlewares: options.list("middlewares"), certificates: certificates ?? false };
  });
}

type ServedParts = Pick<TagRoute, "settings" | "steps" | "selector" | "certificates" | "tagOf" | "trustsTls">;

/** Throws a `RouterRefusal`. */
function servedPartsOf(group: RouterGroup, listeners: RouterListeners, context: RouterContext): ServedParts {
  const { router } = group;
  if (router.fault) throw new RouterRefusal(router.fault.tag, router.fault.message);
  const entryPoints = tagFor(router, textAt(router, "entrypoints") ? "entrypoints" : "tls");
  if (listeners.refusal) throw new RouterRefusal(entryPoints, listeners.refusal);
  if (listeners.warning) context.warn({ tag: entryPoints, message: listeners.warning });
  const { middlewares, certificates } = optionsOf(router, listeners, context);

  const finder = new MiddlewareFinder("http", context);
  finder.add(middlewares, tagFor(router, "middlewares"));
  const pool = router.target === "noop@internal" ? undefined : poolOf(group, context);
  const service = pool && httpServiceOf(pool.definition, context);
  if (service) finder.add(service.middlewares, tagFor(pool.definition, "middlewares"));
  const { steps, settings, warnings, refusal } = compileMiddlewares(finder.found, context);
  const faultOf = ({ middleware, option, message }: MiddlewareProblem): LabelFault => ({
    tag: (middleware as FoundMiddleware).tagOf(option),
    message,
  });
  if (refusal) throw new RouterRefusal(faultOf(refusal).tag, refusal.message);
  for (const warning of warnings) context.warn(faultOf(warning));

  // Traefik's own answer, for a request that no middleware has redirected.
  if (!service) return { settings: { respond: { status: 418 } }, steps, certificates };
  const backend = { service: pool.service, ...service.backend, ...settings.backend };
  // The cookie belongs to the service, and so holds for all routers that lead to it.
  const sticky = service.sticky && {
    ...service.sticky,
    group: `${pool.service}/${pool.definition.name}@traefik`,
  };
  const authenticates = steps.some(({ stage }) => stage === basicAuth.name || stage === forwardAuth.name);
  const auth = authenticates && context.mayReplaceTokens ? { disable: true } : undefined;
  return {
    settings: { backend, rewrite_links: false, ...given({ sticky, auth }) },
    tagOf: service.tagOf,
    selector: pool.selector,
    // Only a transport of the dynamic file sets it.
    trustsTls: service.backend.tls !== undefined,
    steps,
    certificates,
  };
}

/** `clash` refuses it whatever its tags say. */
export function compileHttpRouter(
  group: RouterGroup,
  context: RouterContext,
  clash?: LabelFault,
): TagOutcome {
  const { name, service, router } = group;
  const failure = (fault: LabelFault): TagOutcome => ({
    problems: [{ severity: "error", service, ...fault }],
  });
  const { target = "", tag } = router;
  if (referenceIn(target).provider === "internal" && target !== "noop@internal") {
    const message = `${target} is a part of Traefik itself, so there is nothing to serve; the gateway has its own admin port`;
    return failure({ tag: tagFor(router, "service"), message });
  }
  if (router.rule === undefined) return failure(router.fault ?? { tag, message: "the router has no rule" });

  let test: RuleTest;
  try {
    const parsed = parseHttpRule(router.rule, versionOf(router));
    for (const message of parsed.warnings) context.warn({ tag, message });
    test = parsed.test;
  } catch (error) {
    if (!(error instanceof RuleError)) throw error;
    return failure({
      tag,
      message: textAt(router, "rule") ? error.message : `the default rule fails ${error.message}`,
    });
  }

  const listeners = listenersOf(router, context);
  const route = { name, service, tag, rule: ruleOf(router, test, listeners) };
  try {
    if (clash) throw new RouterRefusal(clash.tag, clash.message);
    return { routes: [{ ...route, ...servedPartsOf(group, listeners, context) }] };
  } catch (error) {
    if (!(error instanceof RouterRefusal)) throw error;
    return { routes: [{ ...route, settings: {}, certificates: false, refusal: error.fault }] };
  }
}
