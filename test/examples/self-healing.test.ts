import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bodyAt, START_UP, startExample, WHOLE_RUN } from "../support/example.js";

async function startHealing() {
  const example = await startExample("self-healing", ["WEB_PORT"]);
  const count = (text: string) => example.output().split(text).length - 1;
  await expect.poll(() => count("web is back"), START_UP).toBe(1);
  return {
    ...example,
    count,
    pid: () => Number(readFileSync(join(example.runDir, "web.pid"), "utf8")),
    answer: () => bodyAt(example.ports.WEB_PORT),
  };
}

test("a killed service is restarted, and registry data is never run", WHOLE_RUN, async () => {
  const { count, pid, answer, ...example } = await startHealing();
  const marker = join(example.runDir, "marker");
  const text = `web; touch ${marker}; $(touch ${marker})`;
  await example.tellAgent("service/register", { Name: "odd", ID: text, Check: { TTL: "1h", Notes: text } });

  for (const starts of [2, 3]) {
    const killed = pid();
    process.kill(killed, "SIGKILL");
    await expect.poll(() => count("web is back")).toBe(starts);
    expect(pid()).not.toBe(killed);
    expect(await answer()).toBe(`web (pid ${pid()})\n`);
  }
  expect(count("restarting it")).toBe(3);
  expect(existsSync(marker)).toBe(false);
  await example.expectCtrlCToLeaveNothing();
});

test.for([
  ["its own", "service/maintenance/web"],
  ["its node's", "maintenance"],
])("a dead service is left alone until %s maintenance ends", WHOLE_RUN, async ([, path]) => {
  const { count, pid, answer, tellAgent } = await startHealing();
  const killed = pid();
  await tellAgent(`${path}?enable=true`);
  process.kill(killed, "SIGKILL");
  await expect.poll(() => count("leaving it alone")).toBeGreaterThan(0);

  // Handlers run one at a time, so a second verdict proves that the first run has ended.
  const verdicts = count("leaving it alone");
  await tellAgent("check/register", { Name: "unrelated", TTL: "1h" });
  await expect.poll(() => count("leaving it alone")).toBeGreaterThan(verdicts);
  expect(pid()).toBe(killed);
  expect(await answer()).toBeUndefined();

  await tellAgent(`${path}?enable=false`);
  await expect.poll(() => count("web is back")).toBe(2);
  expect(await answer()).toBe(`web (pid ${pid()})\n`);
});
