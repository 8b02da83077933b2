import { type Body, collect, discard, isStream } from "../../../http/body.js";
import type { Cancellation } from "../../../http/message.js";
import type { Visit } from "../../exchange.js";

/** Undefined if the body is larger than `limit`, breaks off or is no longer wanted. Trailers are dropped. */
export function readWhole(
  body: Body,
  limit: number,
  cancellation: Cancellation,
): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    collect(body, limit, (read) => {
      discard(read);
      resolve(isStream(read) || read.length > limit ? undefined : read);
    });
    cancellation.onCancel(() => {
      discard(body);
      resolve(undefined);
    });
  });
}

export const readBody = (visit: Visit, limit: number): Promise<Buffer | undefined> =>
  readWhole(visit.request.body, limit, visit.cancellation);
