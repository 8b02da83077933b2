import { setTimeout as sleep } from "node:timers/promises";
import type { DemoService } from "./services.js";

const CLIENTS = 4;
const PAUSE_MS = 5;
const REQUESTS_A_STEP = 60;
const MAX_REQUESTS = 2000;
const MAX_MS = 15_000;

type Responder = "A" | "B" | "failed";

async function ask(url: string, signal: AbortSignal): Promise<Responder> {
  try {
    const response = await fetch(url, { signal });
    const text = await response.text();
    if (!response.ok) return "failed";
    return text.includes("instance B") ? "B" : "A";
  } catch {
    return "failed";
  }
}

/** Takes instance B away and brings it back while requests flow to `url`. Gives an account of what they met. */
export async function showFailover(url: string, instanceB: DemoService): Promise<string> {
  const signal = AbortSignal.timeout(MAX_MS);
  const outcomes: Responder[] = [];
  let over = false;
  const running = (): boolean => !over && !signal.aborted && outcomes.length < MAX_REQUESTS;
  const until = async (condition: () => boolean): Promise<void> => {
    while (running() && !condition()) await sleep(PAUSE_MS);
  };
  const count = (wanted: Responder, from = 0): number =>
    outcomes.slice(from).filter((it) => it === wanted).length;
  const step = async (label: string): Promise<string> => {
    const from = outcomes.length;
    await until(() => outcomes.length >= from + REQUESTS_A_STEP);
    return `  ${label.padEnd(22)}A answered ${count("A", from)}, B answered ${count("B", from)}\n`;
  };

  // The route appears a moment after the announcements.
  while (running() && (await ask(url, signal)) !== "B") await sleep(4 * PAUSE_MS);
  const clients = Array.from({ length: CLIENTS }, async () => {
    for (; running(); await sleep(PAUSE_MS)) outcomes.push(await ask(url, signal));
  });
  const lines = [await step("Both run:")];
  await instanceB.stop();
  lines.push(await step("B has left:"));
  const leftAt = outcomes.length;
  await instanceB.start();
  await until(() => outcomes.includes("B", leftAt));
  lines.push(await step("B has come back:"));
  over = true;
  await Promise.all(clients);

  return `
The example services have announced themselves. One of two instances leaves and comes back under load:

${lines.join("")}
  ${outcomes.length} requests from first to last, ${count("failed")} failed
`;
}
