import { once } from "node:events";

// Only `done` is defined: a `response` hook would slow wrk, which shares its core with the backend.
const REPORT = `done = function(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests":%d,"bytes":%d,"duration":%d,"p99":%d,"badStatus":%d,"socketErrors":%d}\\n',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end`;

/** Lua that sends the requests in turn. One request needs no hook, which spares wrk a call for each. */
function sending(requests) {
  const quote = JSON.stringify;
  const fields = (headers = {}) =>
    `{${Object.entries(headers).map(([name, value]) => `[${quote(name)}]=${quote(value)}`)}}`;
  if (requests.length === 1) {
    return `wrk.path = ${quote(requests[0].path)}\nwrk.headers = ${fields(requests[0].headers)}`;
  }
  return `local all, last = {}, 0
  init = function()
    ${requests.map(({ path, headers }) => `all[#all + 1] = wrk.format("GET", ${quote(path)}, ${fields(headers)})`).join("\n")}
  end
  request = function()
    last = last % #all + 1
    return all[last]
  end`;
}

/** Loads `url` with `requests`, each `{path, headers}`. Returns their count, requests per second and the p99 in milliseconds. Throws if any request failed. */
export async function wrk(lab, url, { requests, connections, seconds, bodyBytes }) {
  const script = lab.write("load.lua", `${sending(requests)}\n${REPORT}`);
  const child = lab.start("load", [
    "wrk",
    "-t1",
    `-c${connections}`,
    `-d${seconds}s`,
    "--timeout=10s",
    "-s",
    script,
    url,
  ]);
  await once(child, "close");
  const report = JSON.parse(/^\{.*\}$/m.exec(child.output)?.[0] ?? "null");
  // wrk counts only statuses from 400 as bad; a redirect or an empty answer shows in the bytes.
  const sound =
    report?.requests > 0 &&
    report.badStatus === 0 &&
    report.socketErrors === 0 &&
    report.bytes >= report.requests * bodyBytes;
  if (!sound) throw new Error(`not every request to ${url} got its answer:\n${child.output}`);
  return { count: report.requests, rate: report.requests / (report.duration / 1e6), p99: report.p99 / 1000 };
}
