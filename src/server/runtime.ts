import { setFlagsFromString } from "node:v8";

/** Settings for a process that is all ours. A gateway within another program goes without them. */
export function tuneRuntime(): void {
  // When V8 sees objects survive a collection, as those of the requests in flight do, it makes all later ones from
  // that line in the old generation. There they die, and keep their young neighbours alive: a fifth of all time.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // Node defines these globals by getters, which every use would call.
  for (const [name, value] of Object.entries({ performance, Buffer })) {
    Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
  }
}
