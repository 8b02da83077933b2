import { createServer } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { startBackend } from "../../test/support/backend.js";
import { authentication } from "../../test/support/identity.js";
import { listenForTest } from "../../test/support/ports.js";
import { Gateway } from "../gateway/gateway.js";
import { Metrics } from "../gateway/metrics.js";
import type { Snapshot, SourceTrust } from "../gateway/snapshot.js";
import { Http1Server } from "../http/http1/server.js";
import { SOURCES } from "../sources/list.js";
import type { RouteSource } from "../sources/route-source.js";
import { findProvider } from "../stages/auth/provider-application.js";
import { applicationSchema, configSchema, emptyConfig } from "../stages/config.js";
import { STAGES } from "../stages/list.js";
import type { Store } from "../store/port.js";
import { SourceMerge } from "./merge.js";
import { findClashes, settingsOf } from "./snapshot.js";

const log = { debug() {}, info() {}, warn: vi.fn(), error() {} };
const QUOTA = { burst: 1, window: 1000 };

/** A source of one application, `app` at `/app`. It also tries to set the shared quota. */
function madeUp(backend: object, trust?: SourceTrust): RouteSource {
  const application = applicationSchema.parse({ routing: { path: "/app" }, backend });
  return {
    name: "made_up",
    title: "a made-up source",
    rank: 30,
    ...(trust && { trust }),
    open: async () => ({
      configure() {},
      applications: () => [{ name: "app", application }],
      overrides: () => ({ quota: QUOTA }),
    }),
  };
}

async function mergeWith(source: RouteSource, config = emptyConfig()) {
  const merge = new SourceMerge([source, ...SOURCES], { log, consulBase: undefined, changed() {} });
  onTestFinished(() => merge.close());
  await merge.open();
  merge.configure(config);
  const applications = merge.applications(false).map(({ entry }) => entry);
  const snapshot: Snapshot = { applications, ...settingsOf(config, merge.overrides()) };
  return { merge, snapshot };
}

describe("a source that declares no trust", () => {
  const url = "http://127.0.0.1:81";

  test.each([
    [{ service: "app" }, { providerByName: true }],
    [{ url }, { providerByUrl: true }],
  ] as const)("cannot supply the identity provider %j, as one with %j can", async (provider, trust) => {
    const config = configSchema.parse({ authentication: { ...authentication, provider } });
    const providerFrom = async (source: RouteSource) =>
      findProvider((await mergeWith(source, config)).snapshot.applications, config.authentication);
    expect(await providerFrom(madeUp({ url }))).toBeUndefined();
    expect(await providerFrom(madeUp({ url }, trust))).toMatchObject({ name: "app" });
  });

  test("cannot reach the gateway's own ports", async () => {
    const admin = await startBackend();
    const ownListeners = [
      { name: "-admin-port", address: "127.0.0.1", port: Number(new URL(admin.url).port) },
    ];
    const statusWith = async (trust?: SourceTrust) => {
      const { snapshot } = await mergeWith(madeUp({ url: admin.url }, trust));
      const metrics = new Metrics();
      const gateway = new Gateway({
        stages: STAGES,
        log,
        metrics,
        store: {} as Store,
        sendLogs: async () => {},
      });
      onTestFinished(() => gateway.close());
      await gateway.apply({ snapshot: { ...snapshot, ownListeners }, groups: [] });
      const server = new Http1Server(gateway.handle, { onError: log.error });
      const { port } = await listenForTest(createServer((socket) => server.accept(socket)));
      return (await fetch(`http://127.0.0.1:${port}/app`)).status;
    };
    expect(await statusWith()).toBe(503);
    expect(log.warn).toHaveBeenCalledWith(expect.stringContaining("the gateway's own -admin-port"));
    expect(await statusWith({ ownPorts: true })).toBe(200);
  });

  test("cannot replace the shared settings", async () => {
    expect((await mergeWith(madeUp({ url }))).snapshot.rate_limiting).toBeUndefined();
    const { snapshot } = await mergeWith(madeUp({ url }, { sharedSettings: true }));
    expect(snapshot.rate_limiting).toMatchObject(QUOTA);
  });
});

test("the rank decides a clash, and the message has the sources' titles", async () => {
  const backend = { url: "http://127.0.0.1:81" };
  const config = configSchema.parse({ applications: { z: { routing: { path: "/app" }, backend } } });
  const { snapshot } = await mergeWith(madeUp(backend), config);
  expect(findClashes(snapshot).map(({ message }) => message)).toEqual([
    '"z" from the file and "app" from a made-up source both have the route /app; the former wins',
  ]);
});

test("an unchanged application keeps its entry, until a registry gives it a group", async () => {
  const { merge, snapshot } = await mergeWith(madeUp({ service: "web" }));
  merge.configure(emptyConfig());
  expect(merge.applications(false)[0]?.entry).toBe(snapshot.applications[0]);
  const grouped = merge.applications(true)[0]?.entry;
  expect(grouped?.group).toContain("web");
  expect(merge.applications(true)[0]?.entry).toBe(grouped);
});

test("nothing is served or announced before the first configuration", async () => {
  const source = madeUp({ service: "web" });
  const open = vi.spyOn(source, "open");
  const changed = vi.fn();
  const merge = new SourceMerge([source], { log, consulBase: undefined, changed });
  await merge.open();
  const host = open.mock.calls[0]?.[0];
  host?.changed();
  expect(changed).not.toHaveBeenCalled();
  expect(merge.applications(false)).toEqual([]);
  merge.configure(emptyConfig());
  host?.changed();
  expect(changed).toHaveBeenCalledOnce();
  expect(merge.applications(false)).toHaveLength(1);
});

test("each source has a name of its own", () => {
  expect(new Set(SOURCES.map(({ name }) => name)).size).toBe(SOURCES.length);
});
