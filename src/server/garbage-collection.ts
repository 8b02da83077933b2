import { setFlagsFromString } from "node:v8";

/**
 * When V8 sees objects survive a collection, as those of the requests in flight do, it makes all later ones from
 * that line in the old generation. There they die, and keep their young neighbours alive: a fifth of all time.
 */
export function tuneGarbageCollection(): void {
  setFlagsFromString("--no-allocation-site-pretenuring");
}
