import { ipAllowList } from "./addresses.js";
import { basicAuth } from "./basic-auth.js";
import { buffering, compress, contentType } from "./bodies.js";
import type { MiddlewareBuilder, RouteDraft } from "./builder.js";
import type {
  CompiledMiddlewares,
  MiddlewareContext,
  MiddlewareDefinition,
  MiddlewareProblem,
} from "./definition.js";
import { forwardAuth } from "./forward-auth.js";
import { headers } from "./headers.js";
import { isValueMap, OptionError, OptionReader, type OptionWarner, shownName } from "./options.js";
import { addPrefix, replacePath, replacePathRegex, stripPrefix, stripPrefixRegex } from "./paths.js";
import { rateLimit } from "./rate-limit.js";
import { redirectRegex, redirectScheme } from "./redirects.js";
import { retry } from "./retry.js";

const BUILDERS = new Map<string, MiddlewareBuilder>([
  ["addprefix", addPrefix],
  ["basicauth", basicAuth],
  ["buffering", buffering],
  ["compress", compress],
  ["contenttype", contentType],
  ["forwardauth", forwardAuth],
  ["headers", headers],
  ["ipallowlist", ipAllowList],
  ["ipwhitelist", ipAllowList],
  ["ratelimit", rateLimit],
  ["redirectregex", redirectRegex],
  ["redirectscheme", redirectScheme],
  ["replacepath", replacePath],
  ["replacepathregex", replacePathRegex],
  ["retry", retry],
  ["stripprefix", stripPrefix],
  ["stripprefixregex", stripPrefixRegex],
]);

/** Turns a router's middlewares, outermost first, into steps. It depends on its arguments alone. */
export function compileMiddlewares(
  middlewares: readonly MiddlewareDefinition[],
  context: MiddlewareContext,
): CompiledMiddlewares {
  const route: RouteDraft = { steps: [], backend: {}, beforePrefix: new Map() };
  const warnings: MiddlewareProblem[] = [];
  for (const middleware of middlewares) {
    const problem = (option: string, rest: string): MiddlewareProblem => {
      const subject = `middleware ${middleware.name}`;
      return { middleware, option, message: `${option ? `${subject}: "${option}"` : subject} ${rest}` };
    };
    try {
      add(middleware, route, context, (option, rest) => warnings.push(problem(option, rest)));
    } catch (error) {
      if (!(error instanceof OptionError)) throw error;
      return { steps: [], settings: {}, warnings, refusal: problem(error.option, error.message) };
    }
  }
  const { steps, backend } = route;
  return { steps, settings: Object.keys(backend).length > 0 ? { backend } : {}, warnings };
}

function add(
  { name, value, fromFile }: MiddlewareDefinition,
  route: RouteDraft,
  context: MiddlewareContext,
  warn: OptionWarner,
): void {
  const [first, second] = isValueMap(value) ? Object.entries(value) : [];
  if (!first) throw new OptionError("", 'has no type; give it one, such as "stripprefix"');
  if (second) throw new OptionError("", "has several types; give each a middleware of its own");
  const type = shownName(first[0].toLowerCase());
  const build = BUILDERS.get(type);
  if (!build) throw new OptionError(type, "is not a type of middleware that the gateway has");
  const options = new OptionReader(type, first[1], warn);
  route.steps.push(...build(options, { ...context, title: `middleware ${name}`, fromFile, route }));
  options.refuseUnread();
}
