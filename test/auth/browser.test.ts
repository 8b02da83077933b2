import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { CHROMIUM, launchBrowser, newProfile } from "../support/browser.js";
import { pathApplication, startGateway, tempDir } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { describeWith } from "../support/installed.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";
import { PASSWORD, SHOP, type Site, startSite, visit, WIKI } from "../support/sites/sso.js";

async function signIn(page: Page, password = PASSWORD) {
  await page.getByLabel("Username").fill("ada");
  await page.getByLabel("Password").fill(password);
  await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: "Sign in" }).click()]);
}

const heading = (page: Page) => page.getByRole("heading").textContent();

describeWith(CHROMIUM, "single sign-on in a browser", () => {
  let site: Site;
  let gateway: SharedGateway;
  let browser: Browser;
  const at = (host: string, path: string, { port }: { port: number } = gateway) =>
    `http://${host}:${port}${path}`;

  beforeAll(async () => {
    site = await startSite();
    [gateway, browser] = await Promise.all([startSharedGateway(site.config()), launchBrowser()]);
  });
  afterAll(async () => {
    await Promise.all([browser?.close(), gateway?.stop()]);
    site.stop();
  });

  test("the next user is not shown a page that the browser kept for the last", async () => {
    const backend = await startBackend((request, response) => {
      const headers = { "Content-Type": "text/html", Vary: "X-JWT", "Cache-Control": "max-age=600" };
      response.writeHead(200, headers).end(`<h1>${request.headers["x-jwt"]}</h1>`);
    });
    const own = await startGateway({
      authentication,
      applications: { app: pathApplication("/", backend.url) },
    });
    const profile = await newProfile(browser);
    for (const sub of ["alice", "bob"]) {
      const { token, jwt } = await putToken(own, { sub });
      await profile.addCookies([{ name: "ACCESSTOKEN", value: token, url: at(WIKI, "/", own) }]);
      const page = await profile.newPage();
      await page.goto(at(WIKI, "/me", own));
      expect(await heading(page)).toBe(jwt);
    }
  });

  test("one sign-in, without scripts, opens two hosts until the logout", async () => {
    const profile = await newProfile(browser, { javaScriptEnabled: false });
    const page = await profile.newPage();
    const first = at(WIKI, "/pages/caf%C3%A9?a=1&b=2#part");
    await page.goto(first);
    await signIn(page, "wrong");
    expect(await page.getByRole("alert").textContent()).toContain("incorrect");
    expect(await page.locator(":focus").getAttribute("name")).toBe("password");
    await signIn(page);
    expect([page.url(), await heading(page)]).toEqual([first, "Hello ada"]);

    await page.goto(at(SHOP, "/cart"));
    expect(await heading(page)).toBe("Hello ada");

    const [{ name, value } = { name: "", value: "" }] = await profile.cookies(page.url());
    const replay = async () => (await visit(gateway, "/", { cookie: `${name}=${value}` })).status;
    expect(await replay()).toBe(200);
    await page.goto(at(SHOP, "/login/logout"));
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.waitForURL(at(SHOP, "/login"));
    expect([await profile.cookies(first), await replay()]).toEqual([[], 403]);
    await page.goto(first);
    expect(await heading(page)).toBe("Sign in");
  });

  test.each(["first", "last"])(
    "two tabs each land on their own page, when the %s finishes first",
    async (which) => {
      const profile = await newProfile(browser);
      const tabs = [];
      for (const url of [at(WIKI, "/one"), at(WIKI, "/two")]) {
        const page = await profile.newPage();
        await page.goto(url);
        tabs.push({ page, url });
      }
      for (const { page, url } of which === "first" ? tabs : tabs.toReversed()) {
        await page.bringToFront();
        await signIn(page);
        expect([page.url(), await heading(page)]).toEqual([url, "Hello ada"]);
      }
    },
  );

  test("the page fits a narrow screen, keeps to its own policy and loads nothing else", async () => {
    const page = await (await newProfile(browser, { viewport: { width: 280, height: 560 } })).newPage();
    const events: string[] = [];
    page.on("console", (message) => events.push(message.text()));
    page.on("request", (request) => events.push(request.url()));
    await page.goto(at(WIKI, "/login"));
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(280);
    expect(await page.evaluate("getComputedStyle(document.body).display")).toBe("grid");
    expect(events).toEqual([at(WIKI, "/login")]);
  });

  test("a stale cookie that is read before the session's does not lock the browser out", async () => {
    const own = await startGateway(site.config({ storage: { name: "sid", cookie_domain: "example.test" } }));
    const profile = await newProfile(browser);
    await profile.addCookies([{ name: "ACCESSTOKEN", value: "stale", url: at(WIKI, "/", own) }]);
    const page = await profile.newPage();
    await page.goto(at(WIKI, "/page", own));
    await signIn(page);
    expect(await heading(page)).toBe("Hello ada");
  });

  test("a form on another site signs nobody in", async () => {
    const fields = `<label>Username<input name=username></label><label>Password<input name=password></label>`;
    const other = await startBackend((_request, response) => {
      response.setHeader("Content-Type", "text/html; charset=utf-8");
      response.end(
        `<form method=post action="${at(WIKI, "/login")}">${fields}<button>Sign in</button></form>`,
      );
    });
    const profile = await newProfile(browser);
    const page = await profile.newPage();
    await page.goto(at("other.test", "/", other));
    await signIn(page);
    expect(await page.getByRole("alert").textContent()).toContain("another site");
    expect(await profile.cookies(at(WIKI, "/"))).toEqual([]);
  });

  test("a plain custom page works, with or without an action", async () => {
    const dir = tempDir();
    const own = await startGateway(site.config(), { args: [`-ui-dir=${dir}`] });
    const fields = `<label>Username<input name=username></label><label>Password<input name=password></label>`;
    for (const opening of [
      "<form method=post>",
      '<meta name=referrer content=no-referrer><form method=post action="/login">',
    ]) {
      writeFileSync(
        join(dir, "login.html"),
        `<h1>Ours</h1>${opening}${fields}<button>Sign in</button></form>`,
      );
      const page = await (await newProfile(browser)).newPage();
      await page.goto(at(WIKI, "/page", own));
      expect(await heading(page)).toBe("Ours");
      await signIn(page);
      expect([page.url(), await heading(page)]).toEqual([at(WIKI, "/page", own), "Hello ada"]);
    }
  });
});
