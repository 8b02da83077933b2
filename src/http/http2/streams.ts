/**
 * `node:http2` emits its events from inside nghttp2, while that is parsing or writing frames. Even a `nextTick` or a
 * promise that is queued there runs before nghttp2 has returned. If a stream or session is closed at that point,
 * nghttp2 goes on with freed memory, and the process aborts. Any of our code can be reached from such an event, also
 * from one of another connection. So streams and sessions are only ever closed through this file, in a later turn.
 */

import type { Http2Session, Http2Stream } from "node:http2";

/** Error codes of RFC 9113, 7. Node's own constants would load `node:http2` with this file. */
export const NO_ERROR = 0;
export const PROTOCOL_ERROR = 1;
export const INTERNAL_ERROR = 2;
export const REFUSED_STREAM = 7;
export const CANCEL = 8;
export const ENHANCE_YOUR_CALM = 11;

/** Breaks a stream off, and drops what it holds. It needs an `error` listener, as every stream does. */
export function reset(stream: Http2Stream, code: number): void {
  if (!stream.destroyed) setImmediate(resetNow, stream, code);
}

function resetNow(stream: Http2Stream, code: number): void {
  if (stream.destroyed) return;
  stream.close(code);
  stream.destroy();
}

/** Delays the session's `close` and `destroy`, which Node itself calls on a GOAWAY and on a protocol error. */
export function deferTeardown(session: Http2Session): void {
  const { close, destroy } = session;
  let destroying = false;
  session.close = (callback) => void setImmediate(() => close.call(session, callback));
  session.destroy = (error, code) => {
    if (!destroying) setImmediate(() => destroy.call(session, error, code));
    destroying = true;
  };
}

/** Wraps a listener that runs the code of stages. A throw out of an event of `node:http2` would end the process. */
export function guarded<Args extends unknown[]>(
  listener: (...args: Args) => void,
  onThrow: (error: unknown) => void,
): (...args: Args) => void {
  return (...args) => {
    try {
      listener(...args);
    } catch (error) {
      onThrow(error);
    }
  };
}
