import { setFlagsFromString } from "node:v8";

/**
 * Turns off pretenuring, for the whole process. The objects of requests in flight survive a collection, so V8 would
 * allocate all later objects from the same line of code in the old generation. They soon die there, but keep the
 * young objects that they point to alive. That cost a fifth of the processor time.
 */
export function tuneGarbageCollection(): void {
  setFlagsFromString("--no-allocation-site-pretenuring");
}
