import type { Draft, Path } from "./validate.js";

interface Unsupported {
  readonly path: Path;
  readonly effect: string;
  /** The one value that is not acted on. Absent: any but false and an empty list. */
  readonly value?: unknown;
}

// Keys that are valid, but that this version does not act on.

export const UNSUPPORTED_IN_FILE: readonly Unsupported[] = [
  { path: ["logging"], effect: "no access or audit log is written" },
  { path: ["tls"], effect: "no HTTPS port is opened" },
];

export const UNSUPPORTED_IN_APPLICATION: readonly Unsupported[] = [
  { path: ["backend", "protocol"], value: "h2", effect: "the backend is spoken to in HTTP/1.1" },
];

export function noteUnsupported(draft: Draft, base: Path, keys: readonly Unsupported[]): void {
  for (const { path, effect, value } of keys) {
    const given = draft.get([...base, ...path]);
    const isOn = Array.isArray(given) ? given.length > 0 : Boolean(given);
    if (value === undefined ? isOn : given === value) {
      draft.note("warning", [...base, ...path], `is not supported by this version, so ${effect}`);
    }
  }
}
