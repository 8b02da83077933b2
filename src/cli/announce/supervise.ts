import { spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import type { Announcement } from "../../registry/announce.js";
import { messageOf } from "../../util/log.js";
import { exitStatusOf, spawned } from "../../util/start-program.js";
import { within } from "../../util/within.js";

const STOP_SIGNALS = ["SIGTERM", "SIGINT", "SIGQUIT"] as const;
/** To a service these mean "reload" or "reopen the logs", so it stays registered. */
const OTHER_SIGNALS = ["SIGHUP", "SIGUSR1", "SIGUSR2"] as const;
/** The time that gateways get to hear of the deregistration, before the service is told to stop. */
const SPREAD_MS = 200;
const KILL_AFTER_MS = 10_000;

/** Rejects if the agent refuses, and never resolves. */
async function refusalOf(announcement: Announcement): Promise<never> {
  await announcement.registered.catch((error: unknown) => {
    throw new Error(`the registration of ${announcement.id} was refused: ${messageOf(error)}`);
  });
  return new Promise(() => {});
}

async function standAlone(begin: () => Announcement): Promise<number> {
  const signalled = new Promise((resolve) => {
    for (const signal of [...STOP_SIGNALS, "SIGHUP"]) process.on(signal, resolve);
  });
  const announcement = begin();
  try {
    await Promise.race([signalled, refusalOf(announcement)]);
    return 0;
  } finally {
    await announcement.stop();
  }
}

/** Keeps an announcement up for as long as a command runs or, without one, until a signal. Gives the exit status. */
export async function supervise(commandLine: readonly string[], begin: () => Announcement): Promise<number> {
  const [program, ...args] = commandLine;
  if (program === undefined) return standAlone(begin);

  let announcement: Announcement | undefined;
  let leaving: Promise<void> | undefined;
  const leave = (): Promise<void> => {
    leaving ??= Promise.resolve(announcement?.stop()).then(() => sleep(SPREAD_MS));
    return leaving;
  };
  // Before the child exists, so that no signal can end this process and leave the child behind.
  for (const signal of STOP_SIGNALS) process.on(signal, () => leave().then(() => child.kill(signal)));
  for (const signal of OTHER_SIGNALS) process.on(signal, () => child.kill(signal));

  const child = spawn(program, args, { stdio: "inherit" });
  const exited = exitStatusOf(child);
  await spawned(child);
  try {
    announcement = begin();
    // Stopping before the agent was ever reached rejects too, but is no refusal.
    const refused = refusalOf(announcement).catch((error: unknown) =>
      leaving ? exited : Promise.reject(error),
    );
    const status = await Promise.race([exited, refused]);
    // Dying of the signal that asked it to stop is no failure of the command.
    return leaving && STOP_SIGNALS.some((signal) => signal === child.signalCode) ? 0 : status;
  } catch (error) {
    child.kill("SIGTERM");
    if (!(await within(KILL_AFTER_MS, exited))) child.kill("SIGKILL");
    throw error;
  } finally {
    await announcement?.stop();
  }
}
