import type { KeyObject } from "node:crypto";

export interface Key {
  readonly material: KeyObject;
  /** The key decides how a signature is checked; a JWT can only choose among these. */
  readonly algorithms: readonly string[];
  /** Absent: it is tried whatever `kid` a JWT names. */
  readonly id?: string;
}

export interface KeySource {
  /** The same list for as long as the keys stay the same, so that its identity tells of a change. */
  readonly keys: readonly Key[];
  /** Whether `keys` may be incomplete, because the last attempt to get them failed. */
  readonly failing: boolean;
  /** Looks for keys newer than `keys`, after none of those would do. Never rejects. */
  renew(): Promise<void>;
  close(): void;
}

/** jose refuses RSA keys below 2048 bits (RFC 7518, 3.3), which older providers still sign with. */
export const isWeak = ({ material }: Key): boolean =>
  (material.asymmetricKeyDetails?.modulusLength ?? 2048) < 2048;
