import type { PlannedStage } from "../../plan.js";
import { offsetAfter, toBytes } from "../spelling.js";
import { decodedPath } from "./rule-path.js";

/**
 * A stripped prefix is not bound to segments, and a slash is put before what remains. So without `/api`, `/apiadmin` is
 * to the backend what `/api/admin` is. This gives the path with those slashes, or undefined if it lacks none.
 */
export function withSeamsOpened(path: string, steps: readonly PlannedStage[]): string | undefined {
  let [stripped, rest, isChanged] = ["", path, false];
  for (const { stage, options } of steps) {
    const prefix = stage.strippedFrom?.(options, decodedPath(rest));
    if (!prefix) continue;
    const at = offsetAfter(rest, Buffer.byteLength(prefix.replace(/\/$/, "")));
    [stripped, rest] = [stripped + rest.slice(0, at), rest.slice(at)];
    if (rest === "" || toBytes(rest).startsWith("/")) continue;
    [rest, isChanged] = [`/${rest}`, true];
  }
  return isChanged ? stripped + rest : undefined;
}
