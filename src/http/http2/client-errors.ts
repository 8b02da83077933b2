import { UpstreamError, type UpstreamFault } from "../client.js";

/** RFC 9113, 8.7: the server vouches that it did nothing with the request, so any method may be sent again. */
export class Unprocessed extends UpstreamError {
  constructor(message: string) {
    super("unprocessed", message);
  }
}

/** A call ended in a way that is no sign of ill health, as when a gRPC server cancels a stream at its deadline. */
export class CalledOff extends UpstreamError {
  constructor(fault: UpstreamFault = "closed", message = "the backend cancelled the stream") {
    super(fault, message);
  }
}
