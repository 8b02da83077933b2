import { connect } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import * as h2 from "../http2/frames.js";
import { backendScript, clientScript } from "../http2/scripts.js";
import { HOST, ignore, Site } from "../http2/site.js";

/** An input holds this many scripts of clients, which all play at once, and then one of the backend. */
const CLIENTS = 3;
/** The connections end once nothing has come for this long. A few inputs wait until timeouts have struck. */
const QUIET_MS = 4;
const LONG_QUIET_MS = 150;
const MAX_PLAY_MS = 1000;

export const start = (directory) => Site.start(directory);

/** Each script is preceded by its length. */
export function generate(random) {
  const scripts = [...Array.from({ length: CLIENTS }, () => clientScript(random)), backendScript(random)];
  return Buffer.concat(scripts.flatMap((script) => [h2.words(script.length), script]));
}

function scriptsOf(input) {
  const scripts = [];
  for (let at = 0; at < input.length; at += 4 + scripts.at(-1).length) {
    scripts.push(input.subarray(at + 4, at + 4 + input.readUInt32BE(at)));
  }
  return scripts;
}

/** Frames that arrive in one read meet other code than those that arrive apart, so a script is cut in a few places. */
function cut(random, script) {
  const places = random.some(3, () => random.below(script.length + 1)).sort((a, b) => a - b);
  return [0, ...places].map((from, index) => script.subarray(from, places[index]));
}

async function play(socket, pieces) {
  for (const piece of pieces) {
    socket.write(piece);
    await delay(1);
  }
}

/** The connections of one input. */
class Round {
  #sockets = [];
  #heardAt = performance.now();

  /** Returns a function that gives the frames which have come so far, after `skip` bytes of preface. */
  join(socket, skip) {
    const chunks = [];
    this.#sockets.push(socket);
    socket.on("error", ignore).on("data", (chunk) => {
      chunks.push(chunk);
      this.#heardAt = performance.now();
    });
    return () => [...h2.readFrames(Buffer.concat(chunks).subarray(skip))];
  }

  async end(quietMs) {
    const until = performance.now() + MAX_PLAY_MS;
    do await delay(quietMs);
    while (this.#heardAt + quietMs > performance.now() && performance.now() < until);
    for (const socket of this.#sockets) socket.destroy();
  }
}

const hasHead = (frames) => frames.some(({ type }) => type === h2.HEADERS);

async function playClient(round, site, script, random) {
  const options = { host: HOST, noDelay: true };
  const socket = random.oneIn(6)
    ? connectTls({ ...options, port: site.tlsPort, ALPNProtocols: ["h2"], rejectUnauthorized: false })
    : connect({ ...options, port: site.port });
  const received = round.join(socket, 0);
  // What comes with the preface is read before the session begins, and takes another way through Node.
  const waits = !random.oneIn(3);
  const pieces = cut(random, waits ? script : Buffer.concat([h2.PREFACE, script]));
  const leaves = random.oneIn(8);
  if (waits) {
    socket.write(h2.PREFACE);
    await Promise.race([
      new Promise((resolve) => socket.once("data", resolve)),
      delay(MAX_PLAY_MS, 0, { ref: false }),
    ]);
  }
  await play(socket, pieces);
  if (leaves) socket.end();
  return received;
}

function playBackend(round, socket, settings, pieces) {
  const received = round.join(socket, h2.PREFACE.length);
  socket.write(Buffer.concat([settings, h2.frame(h2.SETTINGS, h2.ACK, 0)]));
  socket.on("data", function begin() {
    if (!hasHead(received())) return;
    socket.off("data", begin);
    void play(socket, pieces);
  });
}

export async function check(input, random, site) {
  const scripts = scriptsOf(input);
  const round = new Round();
  const pieces = cut(random, scripts.pop());
  const settings = h2.settings(random.some(1, () => [random.pick([3, 4]), random.below(3)]));
  const quietMs = random.oneIn(50) ? LONG_QUIET_MS : QUIET_MS;
  site.onScripted = (socket) => playBackend(round, socket, settings, pieces);
  const clients = await Promise.all(scripts.map((script) => playClient(round, site, script, random)));
  await round.end(quietMs);
  site.onScripted = (socket) => socket.destroy();
  await site.verify();
  return clients.some((received) => hasHead(received()));
}

/** The cost of this target lies in another process, so it has nothing for `growth` to measure. */
export const shapes = {};
