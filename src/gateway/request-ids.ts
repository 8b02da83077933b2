import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";

const LENGTH = 36;
const BATCH = 128;
/** Where each of a UUID's 16 bytes stands in its text, as two digits. */
const PLACES = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
const DIGITS = Buffer.from("0123456789abcdef");

const random = Buffer.alloc(BATCH * PLACES.length);
const characters = Buffer.alloc(BATCH * LENGTH, "-");
let batch = "";
let used = 0;

function makeBatch(): string {
  randomFillSync(random);
  for (let id = 0; id < BATCH; id++) {
    for (let index = 0; index < PLACES.length; index++) {
      let byte = random[id * PLACES.length + index] as number;
      // RFC 9562, 5.4: the version and the variant.
      if (index === 6) byte = (byte & 0x0f) | 0x40;
      else if (index === 8) byte = (byte & 0x3f) | 0x80;
      const place = id * LENGTH + (PLACES[index] as number);
      characters[place] = DIGITS[byte >> 4] as number;
      characters[place + 1] = DIGITS[byte & 0x0f] as number;
    }
  }
  return characters.toString("latin1");
}

/**
 * A random UUID. `randomUUID` adds twenty short strings together, which every write of the ID then has to walk.
 * These are slices of one string that holds many.
 */
export function newRequestId(): string {
  if (used === batch.length) {
    batch = makeBatch();
    used = 0;
  }
  used += LENGTH;
  return batch.slice(used - LENGTH, used);
}
