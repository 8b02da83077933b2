import { expect, onTestFinished, test } from "vitest";
import { Heartbeat } from "./heartbeat.js";

test("a pause of our own process does not count as the other's silence", async () => {
  const silences: number[] = [];
  const neverAnswered = () => new Promise(() => {});
  const heartbeat: Heartbeat = new Heartbeat(neverAnswered, () => {
    if (silences.push(heartbeat.silentMs) > 1) return;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
  });
  onTestFinished(() => heartbeat.stop());
  await expect.poll(() => silences.slice(0, 2)).toEqual([500, 1000]);
});
