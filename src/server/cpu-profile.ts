import { open } from "node:fs/promises";
import { messageOf } from "../util/log.js";

/** Profiles this process, if a file is named. Gives the function that ends the profile and writes it. */
export async function startCpuProfile(path: string | undefined): Promise<() => Promise<void>> {
  if (path === undefined) return async () => {};
  // Opened now, so that a bad path is not found out only after the measurement.
  const file = await open(path, "w").catch((error: unknown) => {
    throw new Error(`-cpu-profile: ${messageOf(error)}`);
  });
  const { Session } = await import("node:inspector/promises");
  const session = new Session();
  session.connect();
  await session.post("Profiler.enable");
  await session.post("Profiler.start");
  return async () => {
    const { profile } = await session.post("Profiler.stop");
    session.disconnect();
    await file.writeFile(JSON.stringify(profile));
    await file.close();
  };
}
