import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { WebSocket, WebSocketServer } from "ws";
import { printVerdict, table } from "../report/table.js";
import { eachIndex } from "../support/fleet.js";
import { residentMiB } from "../support/usage.js";

const WANTED = 10_000;
/** What the gateway keeps for its own use and for its admin and monitor ports, at most. */
const SPARE_FILES = 900;

/** A tunnel takes two descriptors in the proxy and two here, and a local port on either side. */
function affordable() {
  const files = Number(/^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))[1]);
  const [low, high] = readFileSync("/proc/sys/net/ipv4/ip_local_port_range", "utf8").match(/\d+/g);
  return Math.min(WANTED, (files - SPARE_FILES) >> 1, (high - low) >> 1);
}

async function echo(socket) {
  socket.send("hello");
  const [message] = await once(socket, "message", { signal: AbortSignal.timeout(10_000) });
  if (String(message) !== "hello") throw new Error("a WebSocket echoed something else");
}

/** The proxy's memory before and with `count` WebSockets, each of which has carried a message. */
async function measure({ origin, pid }, count) {
  const sockets = [];
  const before = residentMiB(pid);
  try {
    await eachIndex(0, count, async () => {
      const socket = new WebSocket(`${origin}/api/`, { perMessageDeflate: false, handshakeTimeout: 10_000 });
      // A socket that fails later shows as one that is not open.
      sockets.push(socket.on("error", () => {}));
      await once(socket, "open");
      await echo(socket);
    });
    await delay(1000);
    const after = residentMiB(pid);
    if (sockets.some(({ readyState }) => readyState !== WebSocket.OPEN))
      throw new Error("an idle WebSocket closed");
    await echo(sockets[0]);
    return { before, after };
  } finally {
    for (const socket of sockets) socket.terminate();
  }
}

export const websockets = {
  about: "memory for each of 10,000 idle WebSockets",
  programs: [],

  async run(lab, contenders) {
    const count = affordable();
    if (count < WANTED) console.log(`\`ulimit -n\` and the range of local ports allow only ${count}.`);
    const server = createServer((_, answer) => answer.end()).unref();
    const backend = new WebSocketServer({ server }).on("connection", (socket) => {
      socket.on("message", (message) => socket.send(message)).on("error", () => {});
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const setup = {
      backendPort: server.address().port,
      // nginx closes waiting connections when less than a sixteenth of its slots is free.
      nginx: { upgrade: true, connections: 3 * count, location: "proxy_read_timeout 1h;" },
    };
    const row = table(`${count} WebSockets`, "before, MiB", "after, MiB", "each, KB");
    for (const { name, start } of contenders) {
      const proxy = await start(lab, setup);
      const { before, after } = await measure(proxy, count);
      const each = ((after - before) * 2 ** 20) / count / 1000;
      row(name, before.toFixed(0), after.toFixed(0), each.toFixed(1));
      if (name === "servicegateway") printVerdict("under 30 KB each", `${each.toFixed(1)} KB`, each < 30);
      for (const socket of backend.clients) socket.terminate();
      await lab.stop(proxy.pid);
    }
    server.close();
  },
};
