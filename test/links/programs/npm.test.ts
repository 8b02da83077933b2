import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { tempDir, writeConfig } from "../../support/gateway.js";
import { describeWith } from "../../support/installed.js";
import { freePort } from "../../support/ports.js";
import { type Placement, place, startServer, TIMEOUT_MS } from "../../support/sites/programs.js";

/** The scope puts `%2f` into the path. */
const NAME = "@shop/cart";

/** A registry without uplinks, in which anybody may publish. */
async function startVerdaccio(settings: object) {
  const dir = tempDir();
  const address = `127.0.0.1:${await freePort()}`;
  const config = {
    storage: join(dir, "storage"),
    auth: { htpasswd: { file: join(dir, "htpasswd") } },
    packages: { "**": { access: "$all", publish: "$all" } },
    web: { enable: false },
    ...settings,
  };
  const file = writeConfig(config, join(dir, "config.yaml"));
  await startServer("verdaccio", ["--config", file, "--listen", address], `http://${address}/-/ping`);
  return `http://${address}`;
}

/** Runs npm in a new project, with none of this machine's settings and an empty cache. */
function npmProject(registry: string, manifest: object) {
  const [dir, home] = [tempDir(), tempDir()];
  writeConfig(manifest, join(dir, "package.json"));
  const settings = [
    `registry=${registry}/`,
    `${registry.replace("http:", "")}/:_authToken=anybody`,
    "audit=false",
    "update-notifier=false",
    "fetch-retries=0",
  ];
  writeFileSync(join(home, ".npmrc"), settings.join("\n"));
  const env = { PATH: process.env.PATH, HOME: home, npm_config_globalconfig: join(home, "none") };
  return { dir, npm: (...args: string[]) => promisify(execFile)("npm", args, { cwd: dir, env }) };
}

describeWith({ verdaccio: "verdaccio@6.8.0" }, "an npm registry", () => {
  test.each<[string, Placement, object]>([
    ["by host", { prefix: "", backend: { preserve_host: true } }, {}],
    [
      "under a prefix",
      { prefix: "/app", backend: { preserve_host: true, knows_prefix: true } },
      { url_prefix: "/app/" },
    ],
  ])(
    "npm publishes and installs a package %s",
    async (_name, placement, settings) => {
      const { url } = await place(await startVerdaccio(settings), "localhost", placement);
      const author = npmProject(url, { name: NAME, version: "1.0.0" });
      writeFileSync(join(author.dir, "index.js"), "exports.items = 3;");
      await author.npm("publish");

      const user = npmProject(url, { name: "user" });
      await user.npm("install", NAME);
      const read = (path: string) => readFileSync(join(user.dir, path), "utf8");
      expect(read(`node_modules/${NAME}/index.js`)).toBe("exports.items = 3;");
      const { resolved } = JSON.parse(read("package-lock.json")).packages[`node_modules/${NAME}`];
      expect(resolved).toBe(`${url}/${NAME}/-/cart-1.0.0.tgz`);
    },
    TIMEOUT_MS,
  );
});
