import { UpstreamError } from "../client.js";

/** RFC 9113, 8.7: the server vouches that it did nothing with the request, so any method may be sent again. */
export class Unprocessed extends UpstreamError {
  constructor(message: string) {
    super("stale", message);
  }
}

/** The server called off one stream, as gRPC servers do at a deadline. That is no sign of ill health. */
export class CalledOff extends UpstreamError {
  constructor() {
    super("closed", "the backend cancelled the stream");
  }
}
