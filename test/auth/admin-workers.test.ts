import { writeFileSync } from "node:fs";
import { Agent, get } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { ask } from "../support/following.js";
import { pathApplication, startGateway, tempDir } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";

test("a worker gives up on a frozen primary's store, and uses it again when it thaws", async () => {
  const applications = { a: pathApplication("/a", (await startBackend()).url) };
  const gateway = await startGateway({ authentication, applications }, { workers: 2 });
  const [first, second] = [await putToken(gateway), await putToken(gateway)];
  // One connection throughout, as a frozen primary accepts no other.
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const status = ({ headers }: typeof first) =>
    new Promise((resolve, reject) => {
      get(`${gateway.url}/a`, { agent, headers }, (response) =>
        response.resume().on("end", () => resolve(response.statusCode)),
      ).on("error", reject);
    });
  expect(await status(first)).toBe(200);
  gateway.process.kill("SIGSTOP");
  expect(await status(second)).toBe(503);
  gateway.process.kill("SIGCONT");
  await expect.poll(() => status(second)).toBe(200);
});

test("SIGHUP makes workers read login.html again", async () => {
  const uiDir = tempDir();
  const write = (text: string) => writeFileSync(join(uiDir, "login.html"), `<h1>${text}</h1><form></form>`);
  write("Before");
  const provider = { url: (await startBackend()).url };
  const gateway = await startGateway(
    { authentication: { ...authentication, mode: "graphical", provider } },
    { workers: 2, args: [`-ui-dir=${uiDir}`] },
  );
  const page = () => ask(`${gateway.url}/login`);
  expect([await page(), await page()].join()).toMatch(/Before.*Before/s);
  write("After");
  gateway.process.kill("SIGHUP");
  await gateway.waitForOutput(/ info reloaded /);
  await expect.poll(async () => [await page(), await page()].join()).toMatch(/After.*After/s);
});
