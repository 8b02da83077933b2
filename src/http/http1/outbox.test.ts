import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { listenForTest } from "../../../test/support/ports.js";
import { Outbox } from "./outbox.js";

/** Both ends of a connection. The far one reads nothing until it is asked to. */
async function connection() {
  const server = createServer({ pauseOnConnect: true });
  const { port } = await listenForTest(server);
  const near = connect(port, "127.0.0.1");
  onTestFinished(() => void near.destroy());
  const [[far]] = await Promise.all([once(server, "connection"), once(near, "connect")]);
  return { near, far: far as Socket, outbox: new Outbox(near) };
}

test("messages keep their bytes and their order when the kernel takes only part of them", async () => {
  const { near, far, outbox } = await connection();
  const sent: Buffer[] = [];
  // On until well after the kernel's buffers are full, with sizes on both sides of what is put together.
  for (let count = 0; outbox.unsent < 500_000; count++) {
    const [head, body] = [`héad ${count}\r\n`, Buffer.alloc((count * 7919) % 40_000, count)];
    outbox.send(head, body);
    sent.push(Buffer.from(head, "latin1"), body);
  }
  outbox.flush();
  near.end();
  expect(Buffer.concat(await far.toArray()).equals(Buffer.concat(sent))).toBe(true);
});

test("a message for a closed connection never reaches the one that has its descriptor now", async () => {
  const first = await connection();
  first.outbox.send("one", Buffer.alloc(0));
  await nextTurn();
  await once(first.near.destroy(), "close");
  const others = [await connection(), await connection()];

  first.outbox.send("stray", Buffer.alloc(0));
  await nextTurn();
  for (const { near, far } of others) {
    const [received, answered] = [far.toArray(), near.end("own").toArray()];
    expect([(await received).join(""), (await answered).join("")]).toEqual(["own", ""]);
  }
});
