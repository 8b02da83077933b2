import { refusal } from "../../gateway/answers.js";
import type { Exchange, Stage } from "../../gateway/exchange.js";
import type { Route } from "../../gateway/routing/route.js";
import { checkedName, Field } from "../../http/fields.js";
import { dropHeaders } from "../forward-auth/copied-headers.js";
import type { RewritePathOptions } from "./index.js";
import { compileRewriter } from "./rewriter.js";

declare module "../../gateway/exchange.js" {
  interface Exchange {
    /** Set once a step has written `X-Replaced-Path`. */
    hasReplacedPath?: true;
  }
}

const FORWARDED_PREFIX = checkedName("X-Forwarded-Prefix");
const REPLACED_PATH = checkedName("X-Replaced-Path");

/** `request.target` stays the public one, which the cache, its purges and the logs go by. */
export function rewritePathStage(options: RewritePathOptions, { base }: Route): Stage {
  const rewrite = compileRewriter(options);
  return (next) => (exchange, reply) => {
    const result = rewrite(exchange.upstreamTarget.slice(base.length));
    if ("fault" in result) return reply(refusal(exchange.id, 400, "bad request", result.fault));
    if (options.announces && result.stripped) announcePrefix(exchange, result.stripped);
    if (options.announces && result.replaced) {
      // Only the client's own goes. Backends take the first line for the path that the client asked for.
      if (!exchange.hasReplacedPath) dropHeaders(exchange.request, [REPLACED_PATH.key]);
      exchange.hasReplacedPath = true;
      exchange.request.headers.lines.push(new Field(REPLACED_PATH, result.replaced));
    }
    exchange.rewrittenTarget = result.target;
    exchange.upstreamTarget = base + result.target;
    next(exchange, reply);
  };
}

/** The `headers` stage would take the line for the client's, and remove it. */
function announcePrefix(exchange: Exchange, prefix: string): void {
  const earlier = exchange.overrideHeaders;
  exchange.overrideHeaders = (headers) => {
    earlier?.(headers);
    headers.lines.push(new Field(FORWARDED_PREFIX, prefix));
  };
}
