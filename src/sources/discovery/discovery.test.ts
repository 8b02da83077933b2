import { expect, onTestFinished, test, vi } from "vitest";
import { configSchema } from "../../stages/config.js";
import type { RegisteredInstance } from "../instances.js";
import { LINGER_MS } from "../tags/limits.js";
import { Discovery } from "./discovery.js";

const instance: RegisteredInstance = {
  service: "web",
  id: "web-1",
  node: "n",
  address: "::1",
  port: 1,
  tags: ["gateway"],
  health: "passing",
  weight: 1,
};

test("a route goes a minute after its last instance left, unless one returns", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  let names: string[] = [];
  const discovery: Discovery = new Discovery("gateway", () => {
    names = discovery
      .routes(configSchema.parse({ discovery: {} }).discovery.defaults)
      .map(({ name }) => name)
      .sort();
  });
  discovery.update("web", [instance]);
  discovery.update("web", []);
  vi.advanceTimersByTime(LINGER_MS - 1);
  expect(names).toEqual(["web", "web-1"]);
  discovery.update("web", [{ ...instance, id: "web-2", health: "critical", out: "critical" }]);
  vi.advanceTimersByTime(10 * LINGER_MS);
  expect(names).toEqual(["web", "web-2"]);
  discovery.update("web", []);
  vi.advanceTimersByTime(LINGER_MS);
  expect(names).toEqual([]);
});
