import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished } from "vitest";
import { startGateway } from "../gateway.js";
import { findProgram } from "../installed.js";

/** How an application is published. */
export interface Placement {
  readonly prefix: "" | "/app";
  readonly routing?: object;
  readonly backend?: object;
}

/** A gateway with one application: under the prefix, or else by `host`. `url` is its public URL. */
export async function place(backendUrl: string, host: string, { prefix, routing, backend }: Placement) {
  const where = prefix ? { type: "path", path: prefix } : { type: "host", host };
  const app = { routing: { ...where, ...routing }, backend: { url: backendUrl, ...backend } };
  const gateway = await startGateway({ applications: { app } });
  return { gateway, url: `http://${host}:${gateway.port}${prefix}` };
}

/** Runs an installed server until the test ends, and waits until `readyUrl` answers with a 2xx. */
export async function startServer(program: string, args: string[], readyUrl: string) {
  const child = spawn(findProgram(program) ?? program, args);
  const exited = once(child, "exit");
  let log = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (log += text));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  const state = async () => {
    const response = await fetch(readyUrl).catch(() => undefined);
    await response?.arrayBuffer();
    return response?.ok ? "ready" : log;
  };
  await expect.poll(state, { timeout: 90_000, interval: 100 }).toBe("ready");
}

/** These tests start several large programs each. */
export const TIMEOUT_MS = 180_000;
