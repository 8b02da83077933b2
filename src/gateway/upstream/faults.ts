import type { UpstreamFault } from "../../http/client.js";
import { failure } from "../answers.js";
import type { Answer, Failure } from "../exchange.js";

const CLOSED = ["upstream_bad_response", "the backend closed the connection without an answer"] as const;

const FAULTS: Record<UpstreamFault, readonly [Failure, reason: string]> = {
  connect: ["upstream_unavailable", "no instance of the backend could be reached"],
  stale: CLOSED,
  unprocessed: ["upstream_bad_response", "the backend did not take the request"],
  closed: CLOSED,
  timeout: ["upstream_timeout", "the backend did not answer in time"],
  protocol: ["upstream_bad_response", "the backend's answer was not valid HTTP"],
};

/** The reasons are fixed, since an error's own message names addresses. No fault: there was no peer to try. */
export function answerToFault(requestId: string, fault: UpstreamFault | undefined): Answer {
  if (fault) return failure(requestId, ...FAULTS[fault]);
  return failure(requestId, "upstream_unavailable", "the backend has no available instance");
}
