import { request as requestPlain } from "node:http";
import { request as requestSecure } from "node:https";
import { clientContext } from "../../util/authorities.js";
import { type CommandOptions, runCommand } from "../../util/run-command.js";

/** Runs a handler. If it fails, the result is the reason, worded to follow "the handler" in a message. */
export type WatchHandler = (json: string, index: bigint, signal: AbortSignal) => Promise<string | undefined>;

export interface HttpTarget {
  readonly url: string;
  readonly method: string;
  readonly headers: Readonly<Record<string, readonly string[]>>;
  readonly timeoutMs: number;
  readonly tlsSkipVerify: boolean;
}

export function commandHandler(
  command: string | readonly string[],
  { env, output }: Pick<CommandOptions, "env" | "output">,
): WatchHandler {
  return (input, index, signal) =>
    runCommand(command, { input, env: { ...env, CONSUL_INDEX: String(index) }, output, signal });
}

export function httpHandler({ url, method, headers, timeoutMs, tlsSkipVerify }: HttpTarget): WatchHandler {
  const isSecure = new URL(url).protocol === "https:";
  const send = isSecure ? requestSecure : requestPlain;
  const given = Object.entries(headers).map(([name, values]) => [name, name === "host" ? values[0] : values]);
  return (json, index, signal) =>
    new Promise((resolve) => {
      const request = send(url, {
        method,
        headers: {
          "content-type": "application/json",
          ...Object.fromEntries(given),
          "content-length": Buffer.byteLength(json),
          "x-consul-index": String(index),
        },
        ...(isSecure && { secureContext: clientContext() }),
        rejectUnauthorized: !tlsSkipVerify,
        agent: false,
        signal,
      });
      const end = (failure: string | undefined): void => {
        resolve(failure);
        clearTimeout(timer);
        request.destroy();
      };
      const timer = setTimeout(end, Math.min(timeoutMs, 2 ** 31 - 1), `timed out after ${timeoutMs / 1000}s`);
      request
        .on("response", ({ statusCode = 0 }) => end(statusCode < 300 ? undefined : `answered ${statusCode}`))
        .on("error", ({ message }) => end(`could not be reached: ${message}`))
        .on("close", () => end("closed the connection without an answer"))
        .end(json);
    });
}
