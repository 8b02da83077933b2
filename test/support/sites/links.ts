import { type OutgoingHttpHeaders, type RequestListener, request } from "node:http";
import { answerTo, responseTo } from "../answer.js";
import { startBackend } from "../backend.js";
import { pathApplication, startGateway } from "../gateway.js";

export const JSON_TYPE = { "Content-Type": "application/json" };
export const HTML_TYPE = { "Content-Type": "text/html" };
export const LINK = '{"href":"/x"}';
export const PUBLIC_LINK = '{"href":"http://pub.test/app/x"}';

interface Options {
  method?: string;
  headers?: OutgoingHttpHeaders;
  body?: string;
}

/** A client for the host `pub.test`, which leaves bodies as they come. */
export function clientOf(url: string) {
  const send = (path: string, { headers, method, body }: Options = {}) =>
    request(url + path, { method, headers: { Host: "pub.test", ...headers }, agent: false }).end(body);
  const open = (path: string, options?: Options) => responseTo(send(path, options));
  const get = async (path: string, options?: Options) => {
    const answer = await answerTo(send(path, options));
    return { ...answer, text: answer.bytes.toString("latin1") };
  };
  return { send, open, get };
}

/** A backend behind `/app`. `settings` amend the application, and loopback counts as a trusted proxy if `trusted`. */
export async function publish(
  handler: RequestListener,
  settings: { backend?: object; [key: string]: unknown } = {},
  trusted = false,
) {
  const backend = await startBackend(handler);
  const app = {
    ...pathApplication("/app", backend.url),
    ...settings,
    backend: { url: backend.url, ...settings.backend },
  };
  const gateway = await startGateway({
    applications: { app },
    proxy: { trusted_proxies: trusted ? ["127.0.0.1"] : [] },
  });
  return { backend, gateway, ...clientOf(gateway.url) };
}

export type Canned = readonly [headers: OutgoingHttpHeaders, body?: string | Buffer, status?: number];

/** Answers by path, with a length. */
export const serve =
  (answers: Record<string, Canned>): RequestListener =>
  ({ url = "" }, response) => {
    const [headers, body = "", status = 200] = answers[url] ?? [{}, "", 404];
    response.writeHead(status, { ...headers, "Content-Length": Buffer.byteLength(body) }).end(body);
  };
