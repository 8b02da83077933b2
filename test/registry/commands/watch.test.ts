import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { EventQueue } from "../../../src/registry/watches/handler-queue.js";
import { runCommand, startCommand } from "../../support/gateway.js";
import { freePort } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";
import { startRegistryProxy } from "../../support/registry-proxy.js";
import { decoded, handlerFiles } from "../../support/watch-handler.js";

const line = (address: string, flags: string) => ["watch", `-http-addr=${address}`, ...flags.split(" ")];
const startWatch = (address: string, flags: string, ...handler: string[]) =>
  startCommand([...line(address, flags), ...handler], { env: { SHELL: "/bin/sh" } });

test("without a handler, each type prints once", async () => {
  const { address, put, registerChecked, setStatus, registry } = await startRegistry();
  await put("a/b", "one");
  await registerChecked({ Name: "web", ID: "one", Tags: ["x", "y"] });
  await registerChecked({ Name: "web", ID: "two", Tags: ["x"] });
  await setStatus("one", "warning");
  await registry.fireEvent("deploy", "v1");
  const only = (ID: string) => [{ Service: { ID, Port: 0 } }];
  const expected = {
    "-type key -key /a/b": { Key: "a/b", Value: "b25l", Session: "" },
    "-type key -key none": null,
    "-type keyprefix -prefix a/": [{ Key: "a/b" }],
    "-type keyprefix -prefix none/": null,
    "-type services -stale": { web: ["x", "y"] },
    "-type nodes -datacenter dc1": [{ Node: "node-1" }],
    "-type service -service web -tag x -tag Y": only("one"),
    "-type service -passingonly -service web": only("two"),
    "-type service -passingonly false -service web -tag y": only("one"),
    "-type checks -state warning": [{ ServiceID: "one" }],
    "-type checks -service none": [],
    "-type event -name deploy": [{ Payload: "djE=" }],
  };
  const printed = Object.keys(expected).map(async (flags) => [
    flags,
    JSON.parse((await runCommand(line(address, flags))).stdout),
  ]);
  expect(Object.fromEntries(await Promise.all(printed))).toMatchObject(expected);
});

test.each([
  ["-key a", 2, /-type is required/],
  ["-type service", 2, /-service is required/],
  ["-type nodes -tag a", 2, /-tag does not apply/],
  ["-type checks -service a -state any", 2, /-state cannot be given together/],
  ["-type nodes", 1, /127\.0\.0\.1/],
])("%s, with the registry away, exits with %i", async (flags, status, message) => {
  const result = await runCommand(line(`127.0.0.1:${await freePort()}`, flags));
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringMatching(message) });
});

test("the handler runs at the start and on changes, but not for an outage", async () => {
  const { url, put, registry } = await startRegistry();
  const proxy = await startRegistryProxy(url);
  const { record, runs } = handlerFiles();
  const values = () => runs().map((entry) => entry && decoded(entry.Value));
  const watch = startWatch(proxy.url, "-type key -key a", record, "; echo index=$CONSUL_INDEX");
  await expect.poll(values).toEqual([null]);
  await put("a", "$(exit 1)'");
  await watch.waitForOutput(new RegExp(`index=${(await registry.key("a")).index}\n`));
  await proxy.down();
  await watch.waitForOutput(/trying again/);
  await proxy.up();
  await watch.waitForOutput(/answers again/);
  await registry.deleteKey("a");
  await expect.poll(values).toEqual([null, "$(exit 1)'", null]);
  expect(await watch.stop("SIGINT")).toBe(0);
});

test("a slow handler gets the latest state next, and every event once", async () => {
  const { url, put, registry } = await startRegistry();
  const proxy = await startRegistryProxy(url);
  const [keys, events] = [handlerFiles(), handlerFiles()];
  await put("a", "0");
  startWatch(proxy.url, "-type key -key a", `${keys.record}; ${keys.until("go")}`);
  startWatch(proxy.url, "-type event", `${events.record}; ${events.until("go")}`);
  await expect.poll(() => [keys.runs().length, events.runs()]).toEqual([1, [[]]]);
  const fired: string[] = [];
  // In all, more events than the registry keeps.
  for (const value of ["1", "2"]) {
    await put("a", value);
    for (let count = 0; count < 200; count++) fired.push((await registry.fireEvent("deploy")).ID);
    for (const { index } of [await registry.key("a"), await registry.events(undefined)])
      await expect.poll(() => proxy.queries.map(({ params }) => params.get("index"))).toContain(`${index}`);
  }
  for (const { path } of [keys, events]) writeFileSync(path("go"), "");
  await expect.poll(() => keys.runs().map(({ Value }) => decoded(Value))).toEqual(["0", "2"]);
  fired.push((await registry.fireEvent("deploy")).ID);
  await expect
    .poll(() =>
      events
        .runs()
        .flat()
        .map(({ ID }) => ID),
    )
    .toEqual(fired);
});

test("a handler that fails is reported and runs again", async () => {
  const { address } = await startRegistry();
  const { record, runs, path } = handlerFiles();
  const failOnce = `[ -e ${path("tried")} ] || { touch ${path("tried")}; exit 3; }; ${record}`;
  const watch = startWatch(address, "-type services", failOnce);
  await watch.waitForOutput(/the handler exited with status 3; it runs again in 1s/);
  await expect.poll(runs).toEqual([{ consul: [] }]);
});

test("an event that keeps failing is given up, and later ones are not", () => {
  const warnings: string[] = [];
  const queue = new EventQueue((message) => warnings.push(message));
  const fail = () => {
    const ids = JSON.parse(queue.take()).map(({ ID }: { ID: string }) => ID);
    queue.settle(false);
    return ids.join("");
  };
  queue.add([{ ID: "a" }]);
  expect(fail()).toBe("a");
  queue.add([{ ID: "a" }, { ID: "b" }]);
  expect([fail(), fail(), fail(), queue.due()]).toEqual(["ab", "ab", "b", undefined]);
  expect(warnings).toEqual([expect.stringMatching(/event a /), expect.stringMatching(/event b /)]);
});

test("-shell=false passes words as they are, and input need not be read", async () => {
  const { address, put } = await startRegistry();
  await put("a", "x".repeat(500_000));
  const watch = startWatch(address, "-type key -key a -shell=false", "echo", "$HOME;");
  await watch.waitForOutput(/^\$HOME;\n$/);
  await put("a", "y");
  await watch.waitForOutput(/^(\$HOME;\n){2}$/);
});

test("a signal ends a handler that ignores it", async () => {
  const { address } = await startRegistry();
  const watch = startWatch(
    address,
    "-type nodes",
    `trap "" TERM; echo ready; ${handlerFiles().until("never")}`,
  );
  await watch.waitForOutput(/ready/);
  // This waits for the output to close, which the handler shares.
  expect(await watch.stop()).toBe(0);
});
