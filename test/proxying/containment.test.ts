import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway, tempDir } from "../support/gateway.js";

/** Stands for a fault of ours: the gateway throws when it sets `key` on a message that holds `X-Poison`. */
function throwingOn(key: string) {
  const fields = new URL("../http/fields.js", pathToFileURL(process.env.SERVICEGATEWAY_BIN as string));
  const module = join(tempDir(), "poison.mjs");
  writeFileSync(
    module,
    `import { Fields } from "${fields}";
    const { put } = Fields.prototype;
    Fields.prototype.put = function (line) {
      if (line.key === "${key}" && this.has("x-poison")) throw new Error("poisoned");
      put.call(this, line);
    };`,
  );
  return { env: { NODE_OPTIONS: `--import=${pathToFileURL(module)}` } };
}

test.each([
  ["a stage", "x-cache"],
  ["the dispatcher", "x-frame-options"],
])("a throw in %s, outside the rewriting of a gzipped page, costs one request a 500", async (_where, key) => {
  const backend = await startBackend((request, response) => {
    if (request.url === "/poisoned") response.setHeader("X-Poison", "1");
    response.writeHead(200, { "Content-Type": "text/html", "Content-Encoding": "gzip" });
    response.end(gzipSync('<a href="/x">x</a>'));
  });
  const gateway = await startGateway(
    {
      proxy: { set_res_headers: { "X-Frame-Options": "DENY" } },
      applications: { app: { ...pathApplication("/app", backend.url), caching: { enabled: true } } },
    },
    throwingOn(key),
  );
  const failed = await fetch(`${gateway.url}/app/poisoned`);
  const { request_id } = (await failed.json()) as { request_id: string };
  expect(failed.status).toBe(500);
  await gateway.waitForOutput(new RegExp(`internal error in request ${request_id}: Error: poisoned`));
  expect(await (await fetch(`${gateway.url}/app/sound`)).text()).toContain("/app/x");
});
