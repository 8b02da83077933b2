import { once } from "node:events";
import type { ClientRequest, IncomingMessage } from "node:http";
import { buffer } from "node:stream/consumers";

/** The answer to a request, with its body unread. */
export const responseTo = async (sent: ClientRequest) => (await once(sent, "response"))[0] as IncomingMessage;

/** The whole answer to a request. Unlike `fetch`, `node:http` adds no headers and decompresses nothing. */
export async function answerTo(sent: ClientRequest) {
  const response = await responseTo(sent);
  const bytes = await buffer(response);
  const { statusCode: status, headers, trailers } = response;
  return { status, headers, trailers, bytes };
}
