import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * Passes connections on to a registry's `port`. It counts the open connections and their peak, the queries and
 * those of them that ask the agent's cache, and the bytes in both directions.
 */
export async function startMeter(port) {
  const meter = { connections: 0, peak: 0, queries: 0, cached: 0, bytes: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: "127.0.0.1", noDelay: true });
    meter.peak = Math.max(meter.peak, ++meter.connections);
    near.on("close", () => meter.connections--);
    near.on("data", (data) => {
      for (const [line] of String(data).matchAll(/\S+ HTTP\/1\.1\r\n/g)) {
        meter.queries++;
        if (/[?&]cached\b/.test(line)) meter.cached++;
      }
    });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("data", (data) => (meter.bytes += data.length)).on("error", () => to.destroy());
      from.pipe(to);
    }
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(meter, { port: server.address().port });
}
