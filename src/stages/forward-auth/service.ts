import type { Backend } from "../../config/schema.js";
import { failure } from "../../gateway/answers.js";
import type { Answer, Exchange, Failure } from "../../gateway/exchange.js";
import type { ApplicationEntry, SourceInfo } from "../../gateway/snapshot.js";
import { forward } from "../../gateway/upstream/forward.js";
import type { Pool } from "../../gateway/upstream/pool.js";
import { collect, discard, isStream, NO_BODY } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";
import { Cancellation, type IncomingRequest } from "../../http/message.js";

/** For the whole answer, with any further attempts. */
const DEADLINE_MS = 10_000;
const CONNECT_MS = 3000;
const MAX_BODY_BYTES = 1024 * 1024;
/** Pools are told apart by their source's name, so no other URL of the same origin shares this trust. */
const DEFAULTS: SourceInfo = { name: "defaults", title: "the defaults", rank: 0, trust: { ownPorts: true } };

/**
 * The service as an application of the same source. Its pool then keeps connections, follows DNS and stays away from
 * the gateway's own ports as that of a backend does, unless the URL is one of the file's `defaultUrls`.
 */
export function serviceEntry(
  { source: own, application }: ApplicationEntry,
  url: string,
  defaultUrls: readonly string[] = [],
  tls?: Backend["tls"],
): ApplicationEntry {
  const { origin } = new URL(url);
  const source = defaultUrls.includes(url) ? DEFAULTS : own;
  const backend: Backend = {
    urls: [origin],
    balance: "least_requests",
    retries: 2,
    preserve_host: false,
    timeouts: { connect: CONNECT_MS, response: DEADLINE_MS, idle: DEADLINE_MS },
    ...(tls && { tls }),
  };
  return { name: `auth.forward ${origin}`, source, application: { ...application, backend } };
}

const REASONS: Partial<Record<Failure, string>> = {
  upstream_unavailable: "the authentication service cannot be reached",
  upstream_timeout: "the authentication service did not answer in time",
  upstream_bad_response: "the authentication service's answer was broken or too large",
};

/** The service's whole answer to a request without a body, or a failure of the gateway's own. Undefined if the client has left. */
export function askService(
  exchange: Exchange,
  pool: Pool,
  target: string,
  headers: Fields,
  method = "GET",
): Promise<Answer | undefined> {
  const { id, client } = exchange;
  const cancellation = new Cancellation();
  const request: IncomingRequest = {
    method,
    target,
    host: "",
    headers,
    body: NO_BODY,
    websocket: false,
    expectsContinue: false,
    version: "1.1",
    downstream: exchange.request.downstream,
    cancellation,
    inform() {},
    onFinish: undefined,
  };
  return new Promise((resolve) => {
    let isOver = false;
    const finish = (answer: Answer | undefined): void => {
      if (isOver) return;
      isOver = true;
      clearTimeout(deadline);
      resolve(answer);
      if (!answer || answer.failure) cancellation.cancel();
    };
    const fail = (kind: Failure): void =>
      finish(failure(id, kind, REASONS[kind] ?? "the request could not be handled"));
    const giveUp = (kind: Failure, cause: string): void => {
      if (!isOver) pool.warn(cause);
      fail(kind);
    };
    const deadline = setTimeout(
      () => giveUp("upstream_timeout", `no whole answer came within ${DEADLINE_MS / 1000} s`),
      DEADLINE_MS,
    );
    exchange.cancellation.onCancel(() => finish(undefined));
    const call = { request, id, client, cancellation, pool, route: { basePath: "" }, upstreamTarget: target };
    const tracedCall = exchange.trace?.span?.ownCall();
    forward({ ...call, tracedCall, identity: undefined, upstreamMs: undefined }, (answer) => {
      if (answer.failure) return fail(answer.failure);
      collect(answer.body, MAX_BODY_BYTES, (body) => {
        if (!isStream(body))
          return finish({ status: answer.status, reason: answer.reason, headers: answer.headers, body });
        giveUp("upstream_bad_response", "its answer broke off, or is larger than 1 MiB");
        discard(body);
      });
    });
  });
}
