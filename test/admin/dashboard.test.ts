import { writeFileSync } from "node:fs";
import { request } from "node:http";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { CHROMIUM, launchBrowser, newProfile } from "../support/browser.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { describeWith } from "../support/installed.js";
import { startRegistry } from "../support/registry.js";
import { startTagSite } from "../support/tags.js";

const MARKUP = "<img src=x onerror=alert(1)>";
const SECRET = "hunter2-secret";

/** The browser knows only names under `.test`, and the admin port only loopback ones: this stands between. */
async function frontFor(adminUrl: string) {
  const { port } = await startBackend(({ url, headers }, response) => {
    const own = { ...headers, host: new URL(adminUrl).host, origin: adminUrl };
    request(adminUrl + url, { headers: own, agent: false }, (answer) => {
      answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers));
    })
      .on("error", () => response.destroy())
      .end();
  });
  return `http://dashboard.test:${port}`;
}

describeWith(CHROMIUM, "the dashboard", () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  }, 60_000);
  afterAll(() => browser.close());

  async function open(adminUrl: string, width = 1200) {
    const page = await (await newProfile(browser, { viewport: { width, height: 800 } })).newPage();
    const front = await frontFor(adminUrl);
    const seen = { outside: [] as string[], errors: [] as string[] };
    page.on("request", (sent) => sent.url().startsWith(`${front}/`) || seen.outside.push(sent.url()));
    page.on("pageerror", (error) => seen.errors.push(error.message));
    page.on("console", (message) => message.type() === "error" && seen.errors.push(message.text()));
    await page.goto(front);
    const row = (text: string) => page.locator("tbody tr", { hasText: text });
    return { page, seen, row };
  }

  test("shows what an application without a backend answers", async () => {
    const old = { routing: { path: "/old" }, redirect: "/new{rest}" };
    const { row } = await open((await startGateway({ applications: { old } })).adminUrl);
    await row("/old").getByText("redirects with 302 to /new{rest}").waitFor();
    expect(await row("/old").locator("[data-label=Instances]").textContent()).toBe("not needed");
  });

  test("names the tag behind a route and behind a refusal, as text", async () => {
    const site = await startTagSite({ discovery: { traefik: true } });
    const rule = `Host(\`shop.example.com\`) && !Path(\`/${MARKUP}\`)`;
    const fault = `traefik.http.routers.bad.middlewares=${MARKUP}`;
    await site.register("shop", ["traefik.enable=true", `traefik.http.routers.shop.rule=${rule}`]);
    await site.register("bad", ["traefik.enable=true", fault]);
    const { page, seen, row } = await open(site.gateway.adminUrl);
    await row("shop@traefik").getByText(`traefik.http.routers.shop.rule=${rule}`).waitFor();
    expect(await row("shop@traefik").textContent()).toMatch(/priority \d+.*service shop/);
    await row("bad@traefik").locator("[data-label=Backend]").getByText(fault).waitFor();
    expect(await page.locator("#problems").textContent()).toContain(fault);

    for (const [url, expected] of [
      ["http://shop.example.com/", `Tagtraefik.http.routers.shop.rule=${rule}`],
      ["http://bad/", `Refused tag${fault}`],
    ] as const) {
      await page.getByLabel("URL to explain").fill(url);
      await page.getByRole("button", { name: "Explain", exact: true }).click();
      await expect.poll(() => page.locator("#explanation").textContent()).toContain(expected);
    }
    await page.getByLabel("Filter").fill("refused");
    await expect.poll(() => page.locator("tbody tr").count()).toBe(1);
    expect(await page.locator("main img").count()).toBe(0);
    expect(seen).toEqual({ outside: [], errors: [] });
  });

  test("explains a request with headers, a client address and a listener", async () => {
    const routing = { path: "/a", headers: { "X-One": "1", "X-Two": "a: <b>" }, listeners: "inner" };
    const staff = { routing, respond: { body: "hello" }, allow: "10.0.0.0/8" };
    const gateway = await startGateway({ listeners: { inner: { port: 0 } }, applications: { staff } });
    const { page, seen } = await open(gateway.adminUrl);
    const steps = [
      ["URL to explain", "/a", "needs listener inner"],
      ["Listener", "inner", "needs header x-one"],
      ["Request headers", "X-One: 1\n\nx-two: a: <b>", "no client address was given"],
      ["Client address", "192.0.2.1", '192.0.2.1 is not in "allow"'],
      ["Client address", "nonsense", "Error"],
      ["Client address", "::ffff:10.0.0.1", "Answered by the gateway"],
    ] as const;
    for (const [label, value, expected] of steps) {
      await page.getByLabel(label, { exact: true }).fill(value);
      await page.getByRole("button", { name: "Explain", exact: true }).click();
      await expect.poll(() => page.locator("#explanation").textContent()).toContain(expected);
    }
    expect(seen.outside).toEqual([]);
  }, 60_000);

  test("follows traffic and the file without taking focus, explains, and says when the gateway is away", async () => {
    const backend = await startBackend();
    const shop = { ...pathApplication("/shop", backend.url), caching: { enabled: true, ttl: 60 } };
    const gateway = await startGateway({ applications: { shop } });
    const { page, seen, row } = await open(gateway.adminUrl);
    await row("/shop").getByText("1 of 1").waitFor();
    expect(await page.locator("#problems").isVisible()).toBe(false);

    await page.getByLabel("URL to explain").fill("/shop/items?page=2");
    await page.keyboard.press("Enter");
    await page.locator("#explanation").getByText(`${backend.url}/items?page=2`).waitFor();

    await row("/shop").getByText("shop", { exact: true }).selectText();
    for (let sent = 0; sent < 4; sent++) await (await fetch(`${gateway.url}/shop`)).text();
    await page.locator("#cache").getByText("75%").waitFor();
    expect(await row("/shop").locator("[data-label=Requests]").textContent()).toBe("4");
    await page.getByRole("img", { name: /Plot of traffic.* peak (?!0\/s)/ }).waitFor();
    expect(await page.evaluate("getSelection().toString()")).toBe("shop");

    await page.getByLabel("URL to explain").focus();
    await gateway.reload({ applications: { shop, twin: shop } });
    await page.locator("#problems").getByText("both have the route").waitFor();
    await row("twin").getByText("lost to shop").waitFor();
    writeFileSync(gateway.configFile, "{ broken");
    await page.locator("#problems").getByText("gateway.json").first().waitFor();
    expect(await page.evaluate("document.activeElement.id")).toBe("url");
    expect(seen).toEqual({ outside: [], errors: [] });

    await gateway.stop();
    await page.getByRole("status").getByText("does not answer").waitFor();
  }, 60_000);

  test("shows the registry's names as text and none of its secrets, within 375 px", async () => {
    const registry = await startRegistry();
    const long = `${MARKUP}${"w".repeat(120)}`;
    await registry.register({
      Name: "orders",
      ID: long,
      Address: "127.0.0.1",
      Port: (await startBackend()).port,
      Tags: [long, `traefik.http.middlewares.m.basicauth.users=a:${SECRET}`],
      Meta: { zone: long },
      Check: { CheckID: "alive", Name: long, TTL: "1h", Notes: SECRET },
    });
    await registry.registry.updateCheck("alive", "critical", SECRET);
    await registry.put(long, SECRET);
    const backend = { service: "orders", username: "gateway", password: SECRET };
    const gateway = await startGateway({
      consul: { host: "127.0.0.1", port: registry.port, token: SECRET },
      applications: { [long]: { routing: { type: "path", path: "/orders" }, backend } },
    });

    const { page, seen, row } = await open(gateway.adminUrl, 375);
    const facts = {
      Routes: "0 of 1",
      Instances: "critical",
      Services: "1 critical",
      Checks: "alive",
      Keys: "14 B",
    };
    for (const [name, fact] of Object.entries(facts)) {
      await page.getByRole("link", { name }).press("Enter");
      await page.locator("[aria-current]", { hasText: name }).waitFor();
      await row(long).filter({ hasText: fact }).waitFor();
      expect(await page.locator("main img").count()).toBe(0);
      expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(375);
      const state = await fetch(`${gateway.adminUrl}/dashboard/state?view=${name.toLowerCase()}`);
      expect(await state.text()).not.toMatch(new RegExp(`${SECRET}|${btoa(SECRET)}`));
    }
    expect(seen).toEqual({ outside: [], errors: [] });
  }, 60_000);

  test("asks for the token, and finds one route among more than it shows", async () => {
    const { url } = await startBackend();
    const names = Array.from({ length: 1000 }, (_, index) => `app-${index}`);
    const applications = Object.fromEntries(names.map((name) => [name, pathApplication(`/${name}`, url)]));
    const { adminUrl } = await startGateway({ admin: { token: "sésame" }, applications });
    const { page, row } = await open(adminUrl);

    await page.getByLabel("Admin token").fill("wrong");
    await page.keyboard.press("Enter");
    await page.getByRole("alert").getByText("refused that token").waitFor();
    expect(await page.content()).not.toContain("app-0");
    await page.keyboard.type("sésame");
    await page.keyboard.press("Enter");
    await page.getByText("Showing 200 of 1,000").waitFor();

    await page.reload();
    await page.getByLabel("Filter").fill("APP-999 file");
    await row("/app-999").waitFor();
    expect(await page.locator("tbody tr").count()).toBe(1);
  }, 60_000);
});

test("only the page and its files do without the token", async () => {
  const { adminUrl } = await startGateway({ admin: { token: SECRET } });
  const statusOf = async (path: string, headers = {}) => (await fetch(adminUrl + path, { headers })).status;
  expect((await fetch(adminUrl)).headers.get("Content-Security-Policy")).toContain("default-src 'none'");
  expect(await statusOf("/dashboard/assets/main.js")).toBe(200);
  expect(await statusOf("/dashboard/assets/absent.js")).toBe(404);
  expect(await statusOf("/dashboard/assets/..%2F..%2Fvitest.config.js")).toBe(404);
  expect(await statusOf("/", { Origin: "http://elsewhere.test" })).toBe(403);
  for (const path of ["/dashboard/state", "/routes", "/explain?url=/", "/metrics", "/tokens"]) {
    expect(await statusOf(path), path).toBe(401);
  }

  const headers = { Authorization: `Bearer ${SECRET}` };
  expect(await statusOf("/dashboard/state?view=keys", headers)).toBe(200);
  expect(await statusOf("/dashboard/state?view=__proto__", headers)).toBe(400);
  expect(await statusOf(`/dashboard/state?filter=${"a".repeat(201)}`, headers)).toBe(400);
});
