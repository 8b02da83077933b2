import type { PlannedStage } from "../../plan.js";
import { toBytes } from "../spelling.js";
import { decodedPath } from "./rule-path.js";

/** Where a path has spelt this many bytes. */
function offsetOf(path: string, bytes: number): number {
  let at = 0;
  for (let left = bytes; left > 0; left--) at += /^%[0-9a-f]{2}/i.test(path.slice(at, at + 3)) ? 3 : 1;
  return at;
}

/**
 * A stripped prefix is not bound to segments, and a slash is put before what remains. So without `/api`, `/apiadmin` is
 * to the backend what `/api/admin` is. This gives the path with those slashes, or undefined if it lacks none.
 */
export function withSeamsOpened(path: string, steps: readonly PlannedStage[]): string | undefined {
  let [stripped, rest, isChanged] = ["", path, false];
  for (const { stage, options } of steps) {
    const prefix = stage.strippedFrom?.(options, decodedPath(rest));
    if (!prefix) continue;
    const at = offsetOf(rest, Buffer.byteLength(prefix.replace(/\/$/, "")));
    [stripped, rest] = [stripped + rest.slice(0, at), rest.slice(at)];
    if (rest === "" || toBytes(rest).startsWith("/")) continue;
    [rest, isChanged] = [`/${rest}`, true];
  }
  return isChanged ? stripped + rest : undefined;
}
