/** The middlewares that redirect. */
import type { ChainStep } from "../../../gateway/snapshot.js";
import { stepOf } from "../../../gateway/stage.js";
import { redirectUrl, type UrlChange } from "../../../stages/redirect-url/index.js";
import type { BuilderContext, MiddlewareBuilder } from "./builder.js";

/** The usual ways to write a redirect to HTTPS as an expression. */
const ANY_PLAIN_URL = /^\^http:\\?\/\\?\/\(\.[*+]\)\$?$/;
const SAME_OVER_HTTPS = /^https:\/\/\$(?:1|\{1\})$/;

/** A redirect to another host could hand it a token in the query, so that one waits until the token is taken off. */
function onlyTurnsToHttps(change: UrlChange): boolean {
  if (change.kind === "scheme") return change.scheme === "https" && change.host === undefined;
  return ANY_PLAIN_URL.test(change.regex) && SAME_OVER_HTTPS.test(change.replacement);
}

export function redirecting(
  change: UrlChange,
  [statusOfGet, statusOfOthers]: readonly [number, number],
  { title, route }: BuilderContext,
): ChainStep {
  const step = stepOf(redirectUrl, { ...change, statusOfGet, statusOfOthers }, title);
  return route.steps.length === 0 && onlyTurnsToHttps(change) ? { ...step, early: true } : step;
}

const statusesOf = (isPermanent = false): [number, number] => (isPermanent ? [301, 308] : [302, 307]);

export const redirectScheme: MiddlewareBuilder = (options, context) => {
  const scheme = options.requiredText("scheme").trim().toLowerCase();
  if (!/^(?:https?|wss?)$/.test(scheme)) options.refuse("scheme", 'must be "https" or "http"');
  const port = options.integer("port", 1);
  if (port !== undefined && port > 65_535) options.refuse("port", "must be a port, from 1 to 65535");
  const statuses = statusesOf(options.flag("permanent"));
  // Traefik believes the header that an earlier middleware has set, and would not redirect.
  if (port === undefined && context.route.forwardedProto === scheme) return [];
  return [redirecting({ kind: "scheme", scheme, port }, statuses, context)];
};

export const redirectRegex: MiddlewareBuilder = (options, context) => {
  const regex = options.checkedRegex("regex", options.requiredText("regex"));
  const replacement = options.requiredText("replacement");
  return [redirecting({ kind: "regex", regex, replacement }, statusesOf(options.flag("permanent")), context)];
};
