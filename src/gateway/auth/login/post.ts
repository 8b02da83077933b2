import type { IncomingMessage } from "node:http";
import { BodyStream } from "../../../http/body.js";
import { Fields } from "../../../http/fields.js";
import type { Cancellation, Response } from "../../../http/message.js";

/** Uses a connection of its own: a kept one may close as it is reused, and a POST cannot be sent again. */
export async function postToUrl(
  url: URL,
  fields: Fields,
  body: Buffer,
  cancellation: Cancellation,
): Promise<Response> {
  const { request } = await (url.protocol === "https:" ? import("node:https") : import("node:http"));
  const headers = Object.fromEntries(fields.lines.map(({ name, value }) => [name, value]));
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method: "POST", headers, agent: false }, (incoming) =>
      resolve(responseOf(incoming)),
    );
    outgoing.on("error", reject).end(body);
    cancellation.onCancel(() => outgoing.destroy());
  });
}

/** Of the headers, only the one is kept that it takes to read the body. */
function responseOf(incoming: IncomingMessage): Response {
  const body = new BodyStream({ resume: () => incoming.resume(), cancel: () => incoming.destroy() });
  incoming.on("data", (chunk: Buffer) => body.write(chunk) || incoming.pause());
  incoming.on("end", () => body.end());
  incoming.on("error", (error) => body.abort(error));
  const headers = Fields.from({ "Content-Encoding": incoming.headers["content-encoding"] ?? "" });
  return { status: incoming.statusCode ?? 0, headers, body };
}
