import { once } from "node:events";
import { closeSync, mkdirSync, openSync, renameSync, rmSync, symlinkSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway, tempDir, writeConfig } from "../support/gateway.js";
import { getOnce, startLoad } from "../support/load.js";

/** Every version routes /stable, and a path of its own. */
function version(number: number, url: string) {
  return {
    applications: { stable: pathApplication("/stable", url), own: pathApplication(`/v${number}`, url) },
  };
}

function statusOf(url: string) {
  return async () => (await getOnce(url)).status;
}

test.each([1, 2])("under load no request fails and no WebSocket closes (%i workers)", async (workers) => {
  const backend = await startBackend();
  new WebSocketServer({ server: backend.server }).on("connection", (socket) => {
    socket.on("message", (message) => socket.send(message)).on("error", () => {});
  });
  const gateway = await startGateway(version(0, backend.url), { workers });
  // The second one's route is gone after the first reload.
  const sockets = ["stable", "v0"].map((path) => new WebSocket(`ws://127.0.0.1:${gateway.port}/${path}`));
  await Promise.all(sockets.map((socket) => once(socket, "open")));
  const load = startLoad(`${gateway.url}/stable`);

  for (let number = 1; number <= 4; number++) {
    await gateway.reload(version(number, backend.url));
    await expect.poll(statusOf(`${gateway.url}/v${number}`)).toBe(200);
    await expect.poll(statusOf(`${gateway.url}/v${number - 1}`)).toBe(404);
  }

  expect(await load.stop()).toEqual([]);
  expect(load.answered()).toBeGreaterThan(0);
  for (const socket of sockets) {
    socket.send("still here");
    expect(String((await once(socket, "message"))[0])).toBe("still here");
    socket.terminate();
  }
});

test("a file replaced by rename, again and again", async () => {
  const { url } = await startBackend();
  const gateway = await startGateway(version(0, url));
  const load = startLoad(`${gateway.url}/stable`);
  for (const number of [1, 2, 3]) {
    renameSync(writeConfig(version(number, url), join(gateway.dir, "next")), gateway.configFile);
    await expect.poll(statusOf(`${gateway.url}/v${number}`)).toBe(200);
  }
  expect(await load.stop()).toEqual([]);
});

test("a symlink swapped as Kubernetes does it", async () => {
  const { url } = await startBackend();
  const mount = tempDir();
  const publish = (number: number) => {
    mkdirSync(join(mount, `..${number}`));
    writeConfig(version(number, url), join(mount, `..${number}/gateway.json`));
    symlinkSync(`..${number}`, join(mount, "..data_tmp"));
    renameSync(join(mount, "..data_tmp"), join(mount, "..data"));
    rmSync(join(mount, `..${number - 1}`), { recursive: true, force: true });
  };
  publish(0);
  symlinkSync("..data/gateway.json", join(mount, "gateway.json"));
  const gateway = await startGateway({}, { args: ["-config", join(mount, "gateway.json")] });
  const load = startLoad(`${gateway.url}/stable`);
  for (const number of [1, 2]) {
    publish(number);
    await expect.poll(statusOf(`${gateway.url}/v${number}`)).toBe(200);
  }
  expect(await load.stop()).toEqual([]);
});

test("a file truncated and then written in parts", async () => {
  const { url } = await startBackend();
  const gateway = await startGateway(version(0, url));
  const load = startLoad(`${gateway.url}/stable`);
  const refusals = () => gateway.output().split("keeping the last good configuration").length;
  const content = JSON.stringify(version(1, url));
  const file = openSync(gateway.configFile, "w");
  for (const part of [content.slice(0, 40), content.slice(40)]) {
    const before = refusals();
    gateway.process.kill("SIGHUP");
    await expect.poll(refusals).toBeGreaterThan(before);
    writeSync(file, part);
  }
  closeSync(file);
  await expect.poll(statusOf(`${gateway.url}/v1`)).toBe(200);
  expect(await load.stop()).toEqual([]);
});

test("a bad or missing file keeps the last good one, and says why", async () => {
  const { url } = await startBackend();
  const gateway = await startGateway(version(0, url));
  writeConfig({ aplications: {} }, gateway.configFile);
  await gateway.waitForOutput(/aplications.*\n.*keeping the last good configuration/);
  rmSync(gateway.configFile);
  gateway.process.kill("SIGHUP");
  await gateway.waitForOutput(/keeping the last good.*keeping the last good/s);
  expect(await statusOf(`${gateway.url}/v0`)()).toBe(200);

  await gateway.reload(version(1, url));
  expect(await statusOf(`${gateway.url}/v1`)()).toBe(200);
});

test("SIGHUP reloads an unchanged file, and a clash is not logged again", async () => {
  const application = pathApplication("/same", (await startBackend()).url);
  const gateway = await startGateway(
    { applications: { one: application, two: application } },
    { workers: 2 },
  );
  gateway.process.kill("SIGHUP");
  await gateway.waitForOutput(/reloaded/);
  expect(gateway.output().match(/ warn .*\/same/g)).toHaveLength(1);
});
