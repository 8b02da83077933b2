import type { IncomingMessage } from "node:http";
import { BodyStream } from "../../http/body.js";
import { Fields } from "../../http/fields.js";
import type { Cancellation, Response } from "../../http/message.js";
import type { TlsOptionsFor } from "./provider-tls.js";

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
    return value === undefined ? [] : { key, name: key, value };
  });
  return { status: incoming.statusCode ?? 0, headers: new Fields(lines), body };
}
