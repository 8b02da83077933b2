import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["src/**/*.test.ts", "test/**/*.test.ts"],
    globalSetup: "test/support/build.ts",
    // Tests mostly wait for other processes, so even two cores can run two files at once.
    maxWorkers: "100%",
    testTimeout: 30_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 20 }, requireAssertions: true },
  },
});
