import type { Log } from "../../src/util/log.js";

/** A log that keeps its messages in `lines`, from the level `from` upwards. */
export function recordingLog(from: "info" | "warn" = "info") {
  const lines: string[] = [];
  const keep = (line: string) => void lines.push(line);
  const log: Log = { debug() {}, info: from === "info" ? keep : () => {}, warn: keep, error: keep };
  return { log, lines };
}
