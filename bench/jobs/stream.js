import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { pipeline } from "node:stream/promises";
import { setTimeout as delay } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { table } from "../report/table.js";
import { residentMiB } from "../support/usage.js";

const MIB = 1 << 20;
const BLOCK = randomBytes(MIB);
const SLOW_MIB_PER_SECOND = 100;
const SLOW_START_MS = 2000;

function* blocks(megabytes) {
  for (let count = 0; count < megabytes; count++) yield BLOCK;
}

/** Reads a body and returns its length and checksum. A slow reader first stalls, then keeps to its rate. */
async function fingerprint(body, slow) {
  if (slow) await delay(SLOW_START_MS);
  const began = performance.now();
  let bytes = 0;
  let checksum = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    checksum = crc32(chunk, checksum);
    const ahead = (bytes / MIB / SLOW_MIB_PER_SECOND) * 1000 - (performance.now() - began);
    if (slow && ahead > 10) await delay(ahead);
  }
  return `${bytes} bytes with CRC ${checksum}`;
}

async function startBackend(megabytes) {
  const serve = async (incoming, answer) => {
    if (incoming.method === "PUT") answer.end(await fingerprint(incoming, incoming.url === "/slow"));
    else if (incoming.method === "HEAD") answer.end();
    else await pipeline(blocks(megabytes), answer.writeHead(200, { "Content-Length": megabytes * MIB }));
  };
  const server = createServer({ requestTimeout: 0 }, (incoming, answer) =>
    serve(incoming, answer).catch(() => answer.destroy()),
  );
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return server;
}

async function answerTo(outgoing) {
  const [answer] = await once(outgoing, "response");
  if (answer.statusCode !== 200) throw new Error(`a transfer got the status ${answer.statusCode}`);
  return answer;
}

/** Each returns the fingerprint of what arrived. */
const directions = {
  download: async (url, _megabytes, slow) => fingerprint(await answerTo(request(url).end()), slow),
  async upload(url, megabytes, slow) {
    const headers = { "Content-Length": megabytes * MIB };
    const outgoing = request(slow ? `${url}slow` : url, { method: "PUT", headers });
    const [answer] = await Promise.all([answerTo(outgoing), pipeline(blocks(megabytes), outgoing)]);
    return (await answer.toArray()).join("");
  },
};

async function measure(pid, transfer) {
  const before = residentMiB(pid);
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, residentMiB(pid))), 20);
  const began = performance.now();
  const arrived = await transfer().finally(() => clearInterval(sampler));
  return { arrived, before, peak, seconds: (performance.now() - began) / 1000 };
}

export const stream = {
  about: "one large body in each direction, to a fast and to a slow reader",
  programs: [],

  async run(lab, contenders, { megabytes }) {
    const backend = await startBackend(megabytes);
    const sent = await fingerprint(blocks(megabytes), false);
    for (const { name, start } of contenders) {
      const { origin, pid } = await start(lab, { backendPort: backend.address().port, streaming: true });
      const print = table(`${name}, ${megabytes} MiB`, "MiB/s", "memory before, MiB", "peak, MiB");
      for (const [direction, transfer] of Object.entries(directions)) {
        for (const slow of [false, true]) {
          const title = `${direction}, ${slow ? "slow" : "fast"} reader`;
          const result = await measure(pid, () => transfer(`${origin}/api/`, megabytes, slow));
          if (result.arrived !== sent)
            throw new Error(`${name}, ${title}: sent ${sent}, got ${result.arrived}`);
          print(
            title,
            (megabytes / result.seconds).toFixed(0),
            result.before.toFixed(0),
            result.peak.toFixed(0),
          );
        }
      }
    }
    backend.close();
  },
};
