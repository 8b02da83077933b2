import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { vi } from "vitest";
import { findProgram } from "./installed.js";
import { freePort } from "./ports.js";
import { connectRaw } from "./raw.js";

/**
 * Starts nginx on a site of `files` (path → content). `directives` go into its `server` block, and `mainDirectives`
 * at the top of its file.
 */
export async function startNginx(
  files: Record<string, string | Buffer>,
  directives = "",
  mainDirectives = "",
) {
  const folder = mkdtempSync(join(tmpdir(), "servicegateway-nginx-"));
  const port = await freePort();
  // Started by root, nginx runs its worker as another user.
  chmodSync(folder, 0o755);
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, "site", name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
  const temporaryPaths = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  writeFileSync(
    join(folder, "nginx.conf"),
    `${mainDirectives}
    daemon off;
    pid nginx.pid;
    error_log stderr;
    events {}
    http {
      access_log off;
      types { text/html html; text/css css; application/json json; }
      default_type application/octet-stream;
      ${temporaryPaths.join("\n")}
      server { listen 127.0.0.1:${port}; root site; ${directives} }
    }`,
  );

  const child = spawn(findProgram("nginx") ?? "nginx", ["-p", folder, "-c", "nginx.conf"]);
  const exited = once(child, "exit");
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  const stop = async () => {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    await vi.waitFor(async () => (await connectRaw(port)).socket.destroy(), { timeout: 15_000 });
  } catch {
    await stop();
    throw new Error(`nginx did not start:\n${log}`);
  }
  return { port, url: `http://127.0.0.1:${port}`, stop };
}
