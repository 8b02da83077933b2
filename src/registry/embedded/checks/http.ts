import { type IncomingMessage, request as requestPlain } from "node:http";
import { request as requestSecure } from "node:https";
import type { Socket } from "node:net";
import { clientContext } from "../../../util/authorities.js";
import { ownListenerAt, ownListeners } from "../../../util/own-listeners.js";
import { MAX_OUTPUT_BYTES } from "../limits.js";
import type { CheckResult, HttpProbe } from "../storage/shapes.js";

const MAX_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/**
 * These headers are meant for the host that the check names, so they are not sent after a redirect to another host.
 */
const PRIVATE_HEADERS = new Set(["authorization", "cookie", "host"]);
const DEFAULT_HEADERS = { "user-agent": "Consul Health Check", accept: "text/plain, text/*, */*" };
/** The paths of the admin port that the monitor port serves too, and that are therefore open to everyone. */
const PUBLIC_PATHS = new Set(["/status", "/ready", "/metrics"]);

/**
 * Whether a check would reach the gateway's own admin API. A check's output contains the response, so anyone who may
 * register a check could otherwise use it to read or revoke tokens.
 */
function reachesAdminApi({ remoteAddress = "", remotePort = 0 }: Socket, { pathname }: URL): boolean {
  const listener = ownListenerAt(ownListeners(), remoteAddress, remotePort);
  return listener?.name === "-admin-port" && !PUBLIC_PATHS.has(pathname);
}

/** Each probe opens a new connection, because a service that no longer accepts connections is not healthy. */
function send(probe: HttpProbe, signal: AbortSignal): Promise<IncomingMessage> {
  const url = new URL(probe.url);
  const given = Object.entries(probe.headers).map(([name, values]) => [
    name,
    name === "host" ? values[0] : values,
  ]);
  const length = probe.body ? { "content-length": Buffer.byteLength(probe.body) } : {};
  const options = {
    method: probe.method,
    headers: { ...DEFAULT_HEADERS, ...Object.fromEntries(given), ...length },
    ...(url.protocol === "https:" && { secureContext: clientContext() }),
    rejectUnauthorized: !probe.tlsSkipVerify,
    ...(probe.tlsServerName && { servername: probe.tlsServerName }),
    agent: false,
    signal,
  };
  return new Promise((resolve, reject) => {
    const request = (url.protocol === "https:" ? requestSecure : requestPlain)(url, options, resolve);
    request
      .on("socket", (socket) =>
        // Prepended, so that it runs before the listener that sends the request.
        socket.prependOnceListener("connect", () => {
          if (reachesAdminApi(socket, url)) socket.destroy(new Error("it is the gateway's own -admin-port"));
        }),
      )
      .on("error", reject)
      .on("close", () => reject(new Error("the connection was closed without an answer")));
    request.end(probe.body);
  });
}

function redirected(probe: HttpProbe, status: number, location: string): HttpProbe {
  const url = new URL(location, probe.url);
  const away = url.host !== new URL(probe.url).host;
  const headers = Object.entries(probe.headers).filter(([name]) => !(away && PRIVATE_HEADERS.has(name)));
  return {
    ...probe,
    url: url.href,
    headers: Object.fromEntries(headers),
    ...(away && { tlsServerName: "" }),
    // RFC 9110, 15.4: only 307 and 308 repeat the method and the body.
    ...(status < 307 && probe.method !== "HEAD" && { method: "GET", body: "" }),
  };
}

async function startOf(response: IncomingMessage): Promise<string> {
  let body = Buffer.alloc(0);
  try {
    for await (const chunk of response) {
      body = Buffer.concat([body, chunk]);
      if (body.length >= MAX_OUTPUT_BYTES) break;
    }
  } catch {
    // As in Consul, the status decides, even if the body breaks off.
  }
  return body.toString();
}

export async function probeHttp(probe: HttpProbe, signal: AbortSignal): Promise<CheckResult> {
  const shown = probe.url.replace(/(?<=\/\/)[^/?#]*@/, "");
  let next = probe;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await send(next, signal);
    const { statusCode: code = 0, statusMessage, headers } = response;
    if (REDIRECTS.has(code) && headers.location && !probe.disableRedirects) {
      response.destroy();
      next = redirected(next, code, headers.location);
      continue;
    }
    const output = `HTTP ${probe.method} ${shown}: ${code} ${statusMessage} Output: ${await startOf(response)}`;
    if (code >= 200 && code < 300) return { status: "passing", output };
    return { status: code === 429 ? "warning" : "critical", output };
  }
  return {
    status: "critical",
    output: `HTTP ${probe.method} ${shown}: stopped after ${MAX_REDIRECTS} redirects`,
  };
}
