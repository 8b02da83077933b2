import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { runCommand, startGateway } from "../support/gateway.js";
import { publicKeyPem, putToken } from "../support/identity.js";

const FOLDER = join(import.meta.dirname, "../../examples/plugins");
const FILE = join(FOLDER, "gateway.yaml");
const env = { WEBHOOK_SECRET: "shared" };

/** The example's file, with this backend and the tests' key. */
function startExample(backendUrl: string) {
  const config = readFileSync(FILE, "utf8")
    .replaceAll(": ./", `: ${FOLDER}/`)
    .replace(/http:\/\/127\.0\.0\.1:\d+/g, backendUrl)
    .replace(/verification_key_url: .*/, `verification_key: ${JSON.stringify(publicKeyPem)}`);
  return startGateway(config, { env });
}

test("the example's file passes check", async () => {
  expect(await runCommand(["check", "-strict", FILE], { env })).toMatchObject({ status: 0, stderr: "" });
});

test("verify-webhook admits only what is signed", async () => {
  const gateway = await startExample((await startBackend()).url);
  const signature = `sha256=${createHmac("sha256", env.WEBHOOK_SECRET).update("push").digest("hex")}`;
  const send = (body: string, given: string) =>
    fetch(`${gateway.url}/hooks`, { method: "POST", body, headers: { "X-Hub-Signature-256": given } });

  expect(await (await send("push", signature)).json()).toMatchObject({ body: "push" });
  expect((await send("forged", signature)).status).toBe(401);
  expect((await send("push", "sha256=00")).status).toBe(401);
});

test("hide-fields shows the fields to the role alone", async () => {
  const staff = [{ name: "A", salary: 1, manager: { name: "B", salary: 2 } }];
  const backend = await startBackend((_request, response) => {
    response.setHeader("Content-Type", "application/json").end(JSON.stringify(staff));
  });
  const gateway = await startExample(backend.url);
  const askAs = async (roles: string[], method = "GET") => {
    const { headers } = await putToken(gateway, { roles });
    return fetch(`${gateway.url}/staff`, { method, headers });
  };

  expect(await (await askAs(["personnel"])).json()).toEqual(staff);
  expect(await (await askAs(["sales"])).json()).toEqual([{ name: "A", manager: { name: "B" } }]);
  expect((await askAs([], "HEAD")).status).toBe(200);
});
