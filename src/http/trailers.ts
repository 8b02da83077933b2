import { BodyStream, isStream } from "./body.js";
import type { Fields } from "./fields.js";
import type { IncomingRequest } from "./message.js";

/**
 * Lets `edit` change the trailers of a request before anyone else sees them. The body stays unread until its new
 * stream is read, so that a refusal still comes before `100 Continue`.
 */
export function editTrailers(request: IncomingRequest, edit: (trailers: Fields) => void): void {
  const { body } = request;
  // In HTTP/1.1 only a chunked body has trailers.
  if (!isStream(body) || (body.length !== undefined && request.version !== "2.0")) return;
  let started = false;
  const resume = (): void => {
    if (started) {
      body.resume();
      return;
    }
    started = true;
    body.pipeTo({
      write: (chunk) => edited.write(chunk),
      abort: (error) => edited.abort(error),
      end(trailers) {
        if (trailers) edit(trailers);
        edited.end(trailers);
      },
    });
  };
  const edited: BodyStream = new BodyStream({ resume, cancel: () => body.cancel() }, body.length);
  request.body = edited;
}
