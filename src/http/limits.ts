/** What a peer may ask of us. Sizes are in bytes, times in milliseconds. */
export interface Limits {
  /** The start line and all header fields; also the trailers of a body. */
  readonly headSize: number;
  readonly fieldCount: number;
  /** From the first byte of a request, or from the opening of a connection, to the end of the head. */
  readonly headTime: number;
  /** The longest that a client may stall while it sends a body or receives one. */
  readonly stallTime: number;
  /** Between requests. Above the 60 s of common load balancers, so that they close first. */
  readonly keepAliveTime: number;
  /** How long an upload is read and dropped after an early answer, so that the client gets to read that answer. */
  readonly lingerTime: number;
  /** How long requests under way may take at shutdown. Below the 30 s after which Kubernetes kills. */
  readonly drainTime: number;
}

export const LIMITS: Limits = {
  headSize: 64 * 1024,
  fieldCount: 500,
  headTime: 20_000,
  stallTime: 60_000,
  keepAliveTime: 75_000,
  lingerTime: 10_000,
  drainTime: 25_000,
};
