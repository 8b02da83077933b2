import { onTestFinished, vi } from "vitest";
import { authentication as schema } from "../../src/stages/auth/schema.js";
import { Tokens } from "../../src/stages/auth/tokens.js";
import { EmbeddedStore } from "../../src/store/embedded/store.js";
import { DataDir } from "../../src/util/data-dir.js";
import { tempDir } from "./gateway.js";
import { recordingLog } from "./log.js";

export const settingsOf = (section: object) => schema.parse(section);

/** `Tokens` on a real embedded store. `lines` holds what it logs. */
export function openTokens(section: object) {
  const { log, lines } = recordingLog();
  const store = new EmbeddedStore(new DataDir(tempDir()), log);
  const tokens = new Tokens(store, log);
  tokens.configure(settingsOf(section));
  onTestFinished(() => {
    tokens.close();
    return store.close();
  });
  return { tokens, store, lines };
}

/** Stops both clocks until the end of the test, and gives the function that moves them. Timers stay real. */
export function stopClocks() {
  vi.useFakeTimers({ toFake: ["performance", "Date"] });
  onTestFinished(() => void vi.useRealTimers());
  return (ms: number) => void vi.advanceTimersByTime(ms);
}
