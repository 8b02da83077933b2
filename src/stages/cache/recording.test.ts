import { afterEach, expect, test } from "vitest";
import { BodyStream } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import { Recording } from "./recording.js";

const MIB = Buffer.alloc(1 << 20);

afterEach(() => expect(heldBytes.used).toBe(0));

/** A recording whose client takes one chunk each time that it is told to. */
function record() {
  const source = new BodyStream({ resume() {}, cancel() {} });
  const seen = { stored: [] as (number | undefined)[], received: 0, ended: false };
  const recording = new Recording(
    source,
    (body) => seen.stored.push(body?.length),
    () => recording.stop(),
  );
  recording.copy.pipeTo({
    write: () => ++seen.received < 0,
    end: () => (seen.ended = true),
    abort() {},
  });
  source.pipeTo(recording);
  return { source, client: recording.copy, seen };
}

test("a slow client delays neither the recording nor gets more than it asks for", () => {
  const { source, client, seen } = record();
  expect([source.write(MIB), source.write(MIB), source.write(MIB)]).toEqual([true, true, true]);
  source.end();
  expect(seen).toEqual({ stored: [3 << 20], received: 1, ended: false });
  expect(heldBytes.used).toBeGreaterThan(2 << 20);
  client.resume();
  client.resume();
  expect(seen).toMatchObject({ received: 3, ended: true });
});

test("clients that read nothing hold half of the budget at most, until they leave", () => {
  const all = Array.from({ length: 40 }, record);
  for (const { source } of all) for (let sent = 0; sent < 7 && source.write(MIB); sent++);
  expect(heldBytes.used).toBeLessThan(heldBytes.limit / 2 + all.length * 2 * MIB.length);
  expect(all.at(-1)?.seen.stored).toEqual([undefined]);
  for (const [index, { source, client }] of all.entries()) {
    if (index % 2) client.cancel();
    else source.abort(new Error("the backend left"));
  }
});
