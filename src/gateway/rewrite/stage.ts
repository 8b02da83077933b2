import { type BodyStream, collect, discard, isStream, withTrailers } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";
import { failure } from "../answers.js";
import type { Answer, Exchange, Reply, Stage } from "../exchange.js";
import type { Route } from "../routing/route.js";
import { codingOf, narrowAcceptEncoding } from "./codings.js";
import {
  contentCoding,
  type Format,
  formatOf,
  MAX_DOCUMENT_BYTES,
  mayChange,
  rewriteCompressed,
  rewriteDocument,
} from "./document.js";
import { hasLinkHeaders, markChanged, rewriteHeaders } from "./headers.js";
import { mayHoldJsonLinks } from "./json.js";
import { rewriteJsonFeed } from "./json-feed.js";
import { type BackendHostTest, Links, linkScheme } from "./links.js";

export { linkScheme };

/** Maps links to the backend, in the headers and bodies of its answers, to public URLs. */
export function rewriteStage(route: Route, isBackendHost: BackendHostTest): Stage {
  return (next) => {
    if (!route.entry.application.rewrite_links) return next;
    return (exchange, reply) => {
      const { request } = exchange;
      if (request.headers.has("x-no-rewrite")) return next(exchange, reply);
      const scheme = linkScheme(request);
      narrowAcceptEncoding(request.headers);
      next(exchange, (answer) => {
        if (answer.own) return reply(answer);
        if (answer.status === 304) alignNotModified(request.headers, answer.headers);
        const format = formatToRewrite(request.method, answer);
        if (!format && !hasLinkHeaders(answer.headers)) return reply(answer);
        const links = new Links(route, isBackendHost, scheme, exchange.client.host);
        rewriteHeaders(answer.headers, links, route);
        if (!format) return reply(answer);
        if (request.method !== "HEAD") return rewriteBody(exchange, answer, format, links, reply);
        forgetLength(answer.headers);
        reply(answer);
      });
    };
  };
}

/** The format of an answer whose body may hold links, or would in answer to GET. */
function formatToRewrite(method: string, { status, headers, body }: Answer): Format | undefined {
  // A range is cut from the backend's bytes, and has to fit the other ranges.
  if (status < 200 || status === 204 || status === 206 || status === 304) return undefined;
  const format = formatOf(headers);
  const plainJson = format === "json" && method !== "HEAD" && !headers.has("content-encoding");
  if (plainJson && !isStream(body) && !mayHoldJsonLinks(body)) return undefined;
  return format && mayChange(headers) ? format : undefined;
}

/** Without the body we cannot know its length after rewriting, and a wrong one is forbidden (RFC 9110, 8.6). */
function forgetLength(headers: Fields): void {
  if (Number(headers.get("content-length")) <= MAX_DOCUMENT_BYTES) headers.delete("content-length");
}

/** A 304 updates the client's copy, so it repeats the weak tag that a rewritten copy has (RFC 9111, 4.3.4). */
function alignNotModified(request: Fields, answer: Fields): void {
  const tag = answer.get("etag");
  if (tag !== undefined && request.get("if-none-match")?.includes(`W/${tag}`)) markChanged(answer);
  else if (formatOf(answer) && mayChange(answer)) forgetLength(answer);
}

/** What has a length or a validator is one finished document. */
function mayBeFeed(body: BodyStream, headers: Fields): boolean {
  return body.length === undefined && !headers.has("etag") && !headers.has("content-encoding");
}

function rewriteBody(exchange: Exchange, answer: Answer, format: Format, links: Links, reply: Reply): void {
  const original = answer.body;
  if (format === "json" && isStream(original) && mayBeFeed(original, answer.headers)) {
    markChanged(answer.headers);
    answer.body = rewriteJsonFeed(original, (value) => rewriteDocument(value, format, links));
    reply(answer);
    return;
  }
  let collecting = true;
  collect(original, MAX_DOCUMENT_BYTES, (body, trailers) => {
    collecting = false;
    answer.body = body;
    if (isStream(body)) return reply(answer);
    const finish = (changed: Buffer | undefined): void => {
      if (changed) markChanged(answer.headers);
      if (changed && trailers) markChanged(trailers);
      answer.body = withTrailers(changed ?? body, trailers);
      reply(answer);
    };
    if (body.length > MAX_DOCUMENT_BYTES) return finish(undefined);
    const coding = codingOf(contentCoding(answer.headers), body);
    if (!coding) return finish(rewriteDocument(body, format, links));
    rewriteCompressed(body, coding, format, links).then(finish, () =>
      reply(failure(exchange.id, "internal_error", "the links in the answer could not be rewritten")),
    );
  });
  // Once the answer is passed on, whoever has it lets go of the body.
  if (collecting) exchange.cancellation.onCancel(() => collecting && discard(original));
}
