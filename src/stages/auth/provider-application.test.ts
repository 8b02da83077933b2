import { expect, test } from "vitest";
import { writeConfig } from "../../../test/support/gateway.js";
import { authentication } from "../../../test/support/identity.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { file as fileSource } from "../../sources/file/index.js";
import { loadConfigFile } from "../config.js";
import { reachesProvider } from "./provider-application.js";

test.each([
  ["http://127.0.0.1:81", { url: "http://[::1]:81/x" }, true],
  ["http://id.internal", { url: "http://ID.internal.:80" }, true],
  ["http://id.service.consul:81", { service: "id" }, true],
  ["http://id.service.consul:81", { url: "http://v2.id.service.dc1.consul:81" }, true],
  ["http://id.service.consul:81", { service: "shop" }, false],
  ["http://127.0.0.1:81", { url: "http://localhost:82" }, false],
])("whether the provider at %s is the server of %j: %s", (url, backend, expected) => {
  const file = {
    authentication: { ...authentication, provider: { url } },
    applications: { a: { routing: { path: "/a" }, backend } },
  };
  const { config } = loadConfigFile(writeConfig(file), { env: {} });
  const entry = { name: "a", source: fileSource, application: config?.applications.a } as ApplicationEntry;
  expect(reachesProvider(entry, { authentication: config?.authentication, provider: undefined })).toBe(
    expected,
  );
});
