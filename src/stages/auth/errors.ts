/** The JWT is malformed, forged, expired or meant for someone else. */
export class InvalidJwt extends Error {
  /** Safe to show: it quotes nothing of the JWT. */
  readonly reason: string;

  constructor(reason: string) {
    super(reason);
    this.reason = reason;
  }
}

/** The JWT was not made for this gateway: none of our keys signed it, or it names another issuer or audience. */
export class ForeignJwt extends InvalidJwt {}

/** The JWT may be good, but the key that would tell cannot be had. */
export class KeysUnavailable extends Error {}
