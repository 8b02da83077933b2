import { once } from "node:events";

// Only `done` is defined: a `response` hook would slow wrk, which shares its core with the backend.
const REPORT = `done = function(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests":%d,"bytes":%d,"duration":%d,"p99":%d,"badStatus":%d,"socketErrors":%d}\\n',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end`;

/** Loads `url` and returns requests per second and the p99 in milliseconds. Throws if any request failed. */
export async function wrk(lab, url, { connections, seconds, bodyBytes }) {
  const script = lab.write("report.lua", REPORT);
  const child = lab.start("load", ["wrk", "-t1", `-c${connections}`, `-d${seconds}s`, "-s", script, url]);
  await once(child, "close");
  const report = JSON.parse(/^\{.*\}$/m.exec(child.output)?.[0] ?? "null");
  // wrk counts only statuses from 400 as bad; a redirect or an empty answer shows in the bytes.
  const sound =
    report?.requests > 0 &&
    report.badStatus === 0 &&
    report.socketErrors === 0 &&
    report.bytes >= report.requests * bodyBytes;
  if (!sound) throw new Error(`not every request to ${url} got its answer:\n${child.output}`);
  return { rate: report.requests / (report.duration / 1e6), p99: report.p99 / 1000 };
}
