import type { RequestListener } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import type { Writable } from "node:stream";
import { constants, createGzip } from "node:zlib";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startBackend } from "../../support/backend.js";
import { CHROMIUM, launchBrowser, newProfile } from "../../support/browser.js";
import { tempDir, writeConfig } from "../../support/gateway.js";
import { describeWith } from "../../support/installed.js";
import { freePort } from "../../support/ports.js";
import { HTML_TYPE, serve } from "../../support/sites/links.js";
import { type Placement, place, startServer, TIMEOUT_MS } from "../../support/sites/programs.js";

/** The little that we use of React, which comes without types. */
interface React {
  createElement(type: unknown, props: object | null, ...children: unknown[]): unknown;
  Suspense: unknown;
  use<T>(promise: Promise<T>): T;
}
interface ReactServer {
  renderToPipeableStream(tree: unknown, options: object): { pipe(to: Writable): void };
}
const require = createRequire(import.meta.url);
const { createElement: h, Suspense, use }: React = require("react");
const { renderToPipeableStream }: ReactServer = require("react-dom/server");

const SVG = { "Content-Type": "image/svg+xml" };
const PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>';
const assets = serve({
  "/main.js": [{ "Content-Type": "text/javascript" }, 'document.title = "started";'],
  "/logo.svg": [SVG, PICTURE],
  "/item.svg": [SVG, PICTURE],
  "/orders/1": [HTML_TYPE, "<h1>Order 1</h1>"],
});

/** A page that knows of no prefix. Its shell leaves at once, and the rest when `order` is known. */
const reactShop =
  (order: Promise<string>, gzip: boolean): RequestListener =>
  (request, response) => {
    if (request.url !== "/") return assets(request, response);
    const Order = () => h("a", { href: "/orders/1" }, use(order), h("img", { srcSet: "/item.svg 1x" }));
    const main = h(
      "main",
      null,
      h("img", { src: "/logo.svg" }),
      h(Suspense, { fallback: "Loading" }, h(Order, null)),
    );
    const stream = renderToPipeableStream(h("html", null, h("body", null, main)), {
      bootstrapScripts: ["main.js"],
      // React would print that the page at the bare prefix, which a redirect replaces, was cut short.
      onError() {},
      onShellReady() {
        response.writeHead(200, { ...HTML_TYPE, ...(gzip && { "Content-Encoding": "gzip" }) });
        const packer = gzip ? createGzip({ flush: constants.Z_SYNC_FLUSH }) : undefined;
        packer?.pipe(response);
        stream.pipe(packer ?? response);
      },
    });
  };

/** It scrapes nothing. Debian's build has the classic pages. */
async function startPrometheus(port: number, flags: string[], routePrefix = "") {
  const dir = tempDir();
  const own = [
    `--config.file=${writeConfig({}, join(dir, "prometheus.yml"))}`,
    `--storage.tsdb.path=${join(dir, "data")}`,
    `--web.listen-address=127.0.0.1:${port}`,
  ];
  await startServer("prometheus", [...own, ...flags], `http://127.0.0.1:${port}${routePrefix}/-/ready`);
}

let browser: Browser;

function useBrowser() {
  beforeAll(async () => {
    browser = await launchBrowser();
  }, TIMEOUT_MS);
  afterAll(() => browser.close());
}

/** `strays` collects the requests that fail or leave the application at `url`. */
async function newPage(url: string) {
  const page = await (await newProfile(browser)).newPage();
  page.setDefaultTimeout(60_000);
  const strays: string[] = [];
  page.on("response", (response) => {
    const isFine = response.status() < 400 && response.url().startsWith(url);
    if (!isFine && !response.url().endsWith("/favicon.ico"))
      strays.push(`${response.status()} ${response.url()}`);
  });
  return { page, strays };
}

describeWith(CHROMIUM, "a streamed React page", () => {
  useBrowser();
  test.each<[string, Placement, boolean]>([
    ["by host", { prefix: "" }, false],
    ["under a prefix", { prefix: "/app" }, false],
    ["under a prefix, compressed", { prefix: "/app" }, true],
  ])(
    "shows its shell before the rest exists, %s",
    async (_name, placement, gzip) => {
      let deliver = (_order: string): void => {};
      const backend = await startBackend(reactShop(new Promise((resolve) => (deliver = resolve)), gzip));
      const { url } = await place(backend.url, "shop.test", placement);
      const { page, strays } = await newPage(url);
      await page.goto(url, { waitUntil: "commit" });
      await page.getByText("Loading").waitFor();
      await page.waitForFunction('document.title === "started"');

      deliver("First order");
      await page.getByRole("link", { name: "First order" }).waitFor();
      await expect
        .poll(() => page.evaluate("[...document.images].map((i) => i.naturalWidth)"))
        .toEqual([7, 7]);
      await page.getByRole("link", { name: "First order" }).click();
      await page.getByRole("heading", { name: "Order 1" }).waitFor();
      expect([page.url(), strays]).toEqual([`${url}/orders/1`, []]);
    },
    TIMEOUT_MS,
  );
});

describeWith({ ...CHROMIUM, prometheus: "prometheus" }, "Prometheus", () => {
  useBrowser();
  test.each<[string, Placement, routePrefix: string]>([
    ["by host", { prefix: "" }, ""],
    ["under a prefix that is stripped", { prefix: "/app", backend: { knows_prefix: true } }, ""],
    ["under a prefix that it serves itself", { prefix: "/app", routing: { strip_prefix: false } }, "/app"],
  ])(
    "answers a query and follows its menu, %s",
    async (_name, placement, routePrefix) => {
      const port = await freePort();
      const { url } = await place(`http://127.0.0.1:${port}`, "metrics.test", placement);
      const flags = [`--web.external-url=${url}`, `--web.route-prefix=${routePrefix || "/"}`];
      await startPrometheus(port, placement.prefix ? flags : [], routePrefix);
      const { page, strays } = await newPage(url);
      await page.goto(url);
      await page.locator("textarea[name=expr]").fill("vector(6 * 7)");
      await page.getByRole("button", { name: "Execute" }).click();
      await page.getByRole("cell", { name: "42", exact: true }).waitFor();
      await page.getByRole("link", { name: "Alerts" }).click();
      await page.getByRole("heading", { name: "Alerts" }).waitFor();
      expect([page.url(), strays]).toEqual([`${url}/classic/alerts`, []]);
    },
    TIMEOUT_MS,
  );
});
