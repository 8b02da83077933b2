/** The JWT is malformed, forged, expired or meant for someone else. */
export class InvalidJwt extends Error {
  /** Safe to show: it quotes nothing of the JWT. */
  readonly reason: string;

  constructor(reason: string) {
    super(reason);
    this.reason = reason;
  }
}

/** The JWT may be good, but the key that would tell cannot be had. */
export class KeysUnavailable extends Error {}
