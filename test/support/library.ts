import { onTestFinished } from "vitest";
import { createGateway, type GatewayOptions } from "../../dist/index.js";

/** A gateway in the test's own process. It is closed with the test, and `messages` has its warnings and errors. */
export async function startInProcess(options: GatewayOptions) {
  const messages: string[] = [];
  const keep = (message: string) => void messages.push(message);
  const gateway = await createGateway({ log: { warn: keep, error: keep }, ...options });
  onTestFinished(() => gateway.close());
  return { ...gateway, messages };
}

/** A configuration with one application, which sends `path` to `url`. */
export const routeTo = (url: string, path = "/shop") => ({
  applications: { shop: { routing: { path }, backend: { url } } },
});

export async function statusOf(url: string, init?: RequestInit) {
  const answer = await fetch(url, init);
  await answer.arrayBuffer();
  return answer.status;
}
