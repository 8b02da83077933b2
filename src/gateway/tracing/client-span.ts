import type { UpstreamError } from "../../http/client.js";
import type { Request } from "../../http/message.js";
import type { Peer } from "../upstream/peer.js";
import type { ServerSpan } from "./server-span.js";
import { nextSpanLine } from "./trace-context.js";

/** The span of one attempt. */
export interface ClientSpan {
  onResponse(status: number): void;
  end(error: UpstreamError | undefined): void;
}

/** One request that the gateway sends on behalf of a sampled one, in as many attempts as it takes. */
export class TracedCall {
  readonly #server: ServerSpan;
  #attempts = 0;

  constructor(server: ServerSpan) {
    this.#server = server;
  }

  /** Gives `outgoing` headers of its own, with the attempt's `traceparent`. */
  attempt(outgoing: Request, { origin, address, port }: Peer, isHttp2: boolean): ClientSpan {
    const server = this.#server;
    const { sampled } = server;
    const line = nextSpanLine(sampled.traceparent, true);
    outgoing.headers = outgoing.headers.clone();
    const { lines } = outgoing.headers;
    for (let index = 0; index < lines.length; index++) {
      // A header rule or a plugin that has removed or replaced the header has the last word.
      if (lines[index]?.key === line.key && lines[index]?.value === sampled.traceparent) lines[index] = line;
    }
    const resends = this.#attempts++;
    const start = performance.now();
    let status: number | undefined;
    let isAwaited = false;

    const end = (error: UpstreamError | undefined): void => {
      if (error && isAwaited && this === server.backendCall) server.brokenBy = error.fault;
      server.buffer.add({
        kind: "client",
        request: sampled,
        token: server.exchange?.identity?.token,
        method: outgoing.method,
        status,
        fault: error?.fault,
        start,
        // The answer is passed on before its call reports the end, which must not make the child outlast its parent.
        end: (isAwaited ? server.endedAt : undefined) ?? performance.now(),
        traceparent: line.value,
        target: outgoing.target,
        origin,
        address,
        port,
        isHttp2,
        resends,
      });
    };
    return {
      onResponse(code) {
        status = code;
        isAwaited = server.endedAt === undefined;
      },
      end,
    };
  }
}
