import { once } from "node:events";
import { readFileSync } from "node:fs";

const STREAMS = 8;

/** As `wrk`, over HTTP/2 and for one path: `connections` requests are under way, eight on each connection. */
export async function h2load(lab, origin, { requests, connections, seconds, bodyBytes }) {
  const log = lab.write("h2load.log", "");
  const flags = [`-c${connections / STREAMS}`, `-m${STREAMS}`, `-D${seconds}`, `--log-file=${log}`];
  const child = lab.start("load", ["h2load", ...flags, origin + requests[0].path]);
  await once(child, "close");
  // A line holds the start, the status and the microseconds taken.
  const answers = readFileSync(log, "utf8")
    .trim()
    .split("\n")
    .map((line) => line.split("\t"));
  const sound =
    child.output.includes("Application protocol: h2") &&
    child.output.includes(" 0 failed, 0 errored, 0 timeout") &&
    answers.every(([, status]) => status === "200") &&
    Number(/\((\d+)\) data/.exec(child.output)?.[1]) >= answers.length * bodyBytes;
  if (!sound) throw new Error(`not every request to ${origin} got its answer:\n${child.output}`);
  const times = Float64Array.from(answers, ([, , time]) => Number(time)).sort();
  const count = times.length;
  return { count, rate: count / seconds, p99: times[Math.ceil(0.99 * count) - 1] / 1000 };
}
