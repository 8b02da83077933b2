import { RegistryError } from "../port.js";

export const MAX_VALUE_BYTES = 512 * 1024;
export const MAX_KEY_BYTES = 8 * 1024;
export const MAX_KEYS = 100_000;
/** All of KV is held in memory. */
export const MAX_KV_BYTES = 256 * 1024 * 1024;
export const MAX_SERVICES = 50_000;
export const MAX_CHECKS = 100_000;
export const MAX_DEFINITION_BYTES = 64 * 1024;
/** A check's output is cut here. */
export const MAX_OUTPUT_BYTES = 4096;
export const MAX_EVENTS = 256;
/** Name and payload together. */
export const MAX_EVENT_BYTES = 512;

export function limit(what: string, amount: number, most: number): void {
  if (amount > most)
    throw new RegistryError(`Too large: ${what} would be ${amount}, and the limit is ${most}`, 413);
}

export function clip(output: string): string {
  if (Buffer.byteLength(output) <= MAX_OUTPUT_BYTES) return output;
  // As a stream, so that a character which is cut in two is left out.
  return new TextDecoder().decode(Buffer.from(output).subarray(0, MAX_OUTPUT_BYTES), { stream: true });
}
