import type { Log } from "../util/log.js";

/** A terminal signals the whole process group, and npm passes the same signal on: one Ctrl-C can arrive twice. */
const ECHO_MS = 100;

/** Resolves on the first SIGTERM or SIGINT. A second one ends the process at once. */
export function stopSignal(log: Log): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      firstAt ??= performance.now();
      resolve(signal);
      if (performance.now() - firstAt < ECHO_MS) return;
      log.warn(`${signal}: exiting at once, without the requests under way`);
      process.exit(1);
    };
    process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
  });
}
