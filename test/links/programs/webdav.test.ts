import { execFile } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { tempDir } from "../../support/gateway.js";
import { describeWith, findProgram } from "../../support/installed.js";
import { startNginx } from "../../support/nginx.js";
import { freePort } from "../../support/ports.js";
import { LINK } from "../../support/sites/links.js";
import { type Placement, place, startServer, TIMEOUT_MS } from "../../support/sites/programs.js";

const DAV_MODULE = "ngx_http_dav_ext_module.so";
const FILES = { "a b.json": LINK, "page.html": '<a href="/x">x</a>' };

async function startNginxDav() {
  const nginx = await startNginx(
    { "seed.txt": "" },
    "dav_methods PUT DELETE MKCOL COPY MOVE; dav_ext_methods PROPFIND OPTIONS; create_full_put_path on;",
    // The worker has to write to the site, which is ours.
    `load_module ${findProgram(DAV_MODULE)}; ${process.getuid?.() === 0 ? "user root;" : ""}`,
  );
  onTestFinished(nginx.stop);
  return nginx.url;
}

async function startRcloneDav() {
  const address = `127.0.0.1:${await freePort()}`;
  await startServer(
    "rclone",
    ["serve", "webdav", tempDir(), "--config=", `--addr=${address}`],
    `http://${address}/`,
  );
  return `http://${address}`;
}

const PLACEMENTS: [string, Placement][] = [
  ["by host", { prefix: "" }],
  ["by host, with preserve_host", { prefix: "", backend: { preserve_host: true } }],
  ["under a prefix", { prefix: "/app" }],
  ["under a prefix, with preserve_host", { prefix: "/app", backend: { preserve_host: true } }],
];

for (const [server, start, programs] of [
  ["nginx", startNginxDav, { nginx: "nginx-light", [DAV_MODULE]: "libnginx-mod-http-dav-ext" }],
  ["rclone serve", startRcloneDav, {}],
] as const) {
  describeWith({ rclone: "rclone", ...programs }, `WebDAV on ${server}`, () => {
    test.each(PLACEMENTS)(
      "rclone copies, moves and verifies files %s",
      async (_name, placement) => {
        const backendUrl = await start();
        const { url } = await place(backendUrl, "localhost", placement);
        const options = ["--config=", `--webdav-url=${url}`, "--retries=1", "--low-level-retries=1"];
        const rclone = (...args: string[]) =>
          promisify(execFile)("rclone", [...args, ...options], { env: { PATH: process.env.PATH } });
        const local = join(tempDir(), "files");
        mkdirSync(local);
        for (const [name, content] of Object.entries(FILES)) writeFileSync(join(local, name), content);

        await rclone("copy", local, ":webdav:in");
        await rclone("check", "--download", local, ":webdav:in");
        const moved = await rclone("moveto", "-v", ":webdav:in/a b.json", ":webdav:out/b.json");
        expect(moved.stderr).toContain("Moved (server-side)");
        expect((await rclone("lsf", ":webdav:in")).stdout).toBe("page.html\n");
        expect((await rclone("cat", ":webdav:out/b.json")).stdout).toBe(LINK);
        expect(await (await fetch(`${backendUrl}/out/b.json`)).text()).toBe(LINK);
      },
      TIMEOUT_MS,
    );
  });
}
