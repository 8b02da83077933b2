import type { IncomingMessage } from "node:http";
import type { ConnectionOptions } from "node:tls";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { type ClientTls, loadClientTls } from "../../gateway/upstream/client-tls.js";
import { BodyStream } from "../../http/body.js";
import { Fields } from "../../http/fields.js";
import type { Cancellation, Response } from "../../http/message.js";
import { clientContext } from "../../util/authorities.js";

/** Throws if a file that the settings name cannot be used. */
export type TlsOptionsFor = (url: URL) => ConnectionOptions;

/**
 * How to connect to the provider's URL, the key URL and a hook's URL: with the system's authorities, and with the
 * `backend.tls` of the provider's application. The files are read when they are first needed.
 */
export function providerTls(provider: ApplicationEntry | undefined): TlsOptionsFor {
  const { tls, urls = [] } = provider?.application.backend ?? {};
  if (!tls) return () => ({ secureContext: clientContext() });
  // `server_name` and `insecure_skip_verify` apply only to the application's own servers, and only if the file sets
  // them. Whoever can impersonate the key URL can sign in as any user.
  const ownOrigins = provider?.source.trust?.providerByUrl ? urls.map((url) => new URL(url).origin) : [];
  const forOthers = { ...tls, server_name: undefined, insecure_skip_verify: false };
  const loaded = new Map<boolean, ClientTls>();
  return (url) => {
    const own = ownOrigins.includes(url.origin);
    const clientTls = loaded.get(own) ?? loadClientTls(own ? tls : forOthers, true);
    if (clientTls instanceof Error) throw clientTls;
    loaded.set(own, clientTls);
    return clientTls.optionsFor(url.hostname);
  };
}

interface Outgoing {
  readonly method: "GET" | "POST";
  readonly headers: Fields;
  readonly body?: Buffer;
}

/**
 * One request to the provider or the key URL. A user and password in the URL are sent as basic authentication.
 * It uses a connection of its own: a kept one may close as it is reused, and a POST cannot be sent again.
 */
export async function requestUrl(
  url: URL,
  { method, headers: fields, body }: Outgoing,
  tls: TlsOptionsFor,
  cancellation: Cancellation,
): Promise<Response> {
  const secure = url.protocol === "https:";
  const { request } = await (secure ? import("node:https") : import("node:http"));
  const headers = Object.fromEntries(fields.lines.map(({ name, value }) => [name, value]));
  return new Promise((resolve, reject) => {
    const options = { ...(secure && tls(url)), method, headers, agent: false };
    const outgoing = request(url, options, (incoming) => resolve(responseOf(incoming)));
    outgoing.on("close", () => reject(new Error("the connection closed without an answer")));
    outgoing.on("error", reject).end(body);
    cancellation.onCancel(() => outgoing.destroy());
  });
}

/** Of the headers, only those are kept that it takes to read the body or to follow a redirect. */
function responseOf(incoming: IncomingMessage): Response {
  const body = new BodyStream({ resume: () => incoming.resume(), cancel: () => incoming.destroy() });
  incoming.on("data", (chunk: Buffer) => body.write(chunk) || incoming.pause());
  incoming.on("end", () => body.end());
  incoming.on("error", (error) => body.abort(error));
  const lines = (["content-encoding", "location"] as const).flatMap((key) => {
    const value = incoming.headers[key];
    return value === undefined ? [] : Fields.line(key, value);
  });
  return { status: incoming.statusCode ?? 0, headers: new Fields(lines), body };
}
