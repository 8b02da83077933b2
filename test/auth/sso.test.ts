import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGateway, tempDir } from "../support/gateway.js";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";
import { PASSWORD, SHOP, type Site, startSite, type Visited, visit, WIKI } from "../support/sites/sso.js";

const HTML = { accept: "text/html,*/*;q=0.8" };
const OWN = { origin: `http://${WIKI}` };
const ADA = { username: "ada", password: PASSWORD };

let site: Site;
let gateway: SharedGateway;
beforeAll(async () => {
  site = await startSite();
  gateway = await startSharedGateway(site.config());
});
afterAll(async () => {
  await gateway?.stop();
  site.stop();
});

const pair = (line = "") => line.split(";")[0] ?? "";
const signIn = async (at: { port: number } = gateway) => pair((await visit(at, "/login", OWN, ADA)).session);
const hiddenOf = ({ body }: Visited) =>
  Object.fromEntries([...body.matchAll(/type="hidden" name="(\w+)" value="(.*?)"/g)].map((m) => m.slice(1)));
const cookieOf = ({ headers }: Visited) => ({ cookie: pair(headers["set-cookie"]?.[0]) });

describe("a request without a session", () => {
  test.each<Record<string, string>>([
    HTML,
    { ...HTML, "sec-fetch-mode": "navigate", "sec-fetch-dest": "document" },
    { ...HTML, "sec-fetch-mode": "cors" },
    { ...HTML, cookie: "ACCESSTOKEN=stale" },
  ])("is sent to the login page with %j", async (headers) => {
    const { status, headers: answer } = await visit(gateway, "/a%20b?c=1&d", headers);
    const location = new URL(answer.location ?? "", OWN.origin);
    expect([status, location.pathname, answer["cache-control"]]).toEqual([302, "/login", "no-store"]);
    expect(location.searchParams.get("redirect")).toBe("/a%20b?c=1&d");
  });

  test.each<Record<string, string>>([
    {},
    { accept: "*/*" },
    { accept: "application/json, text/html;q=0" },
    { ...HTML, "x-requested-with": "XMLHttpRequest" },
    { ...HTML, "sec-fetch-mode": "cors", "sec-fetch-dest": "empty" },
    { ...HTML, connection: "upgrade", upgrade: "websocket" },
  ])("is refused with %j", async (headers) => {
    const { status, body } = await visit(gateway, "/", headers);
    expect([status, JSON.parse(body).msg]).toEqual([403, "not authenticated"]);
  });

  test("is refused when it is a POST", async () => {
    expect((await visit(gateway, "/", HTML, {})).status).toBe(403);
  });
});

describe("signing in", () => {
  test("works for a program that sends the page's fields and cookie back, from either of two pages", async () => {
    const first = await visit(gateway, "/login?redirect=/one");
    expect(first.headers).toMatchObject({ "cache-control": "no-store", "x-frame-options": "DENY" });
    expect(first.headers["content-security-policy"]).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
    const second = await visit(gateway, "/login?redirect=/two", cookieOf(first));

    const done = await visit(gateway, "/login", cookieOf(second), { ...hiddenOf(first), ...ADA });
    expect([done.status, done.headers.location]).toEqual([303, "/one"]);
    expect(done.session).toMatch(
      /^ACCESSTOKEN=[A-Z2-7=]{56}; Path=\/; Max-Age=3[56]\d\d; Expires=.+ GMT; Domain=.example.test; HttpOnly; SameSite=Lax$/,
    );
    const cookie = pair(done.session);
    expect((await visit(gateway, "/", { host: SHOP, cookie })).body).toContain("Hello ada");
    expect((await visit(gateway, "/login?redirect=/two", { cookie })).headers.location).toBe("/two");
  });

  test.each<[Record<string, string>, number]>([
    [OWN, 303],
    [{ origin: `https://${WIKI}` }, 303],
    [{ referer: `http://${WIKI}/login` }, 303],
    [{ origin: "null", "sec-fetch-site": "same-origin" }, 303],
    [{}, 403],
    [{ origin: "null" }, 403],
    [{ origin: `http://${SHOP}` }, 403],
    [{ origin: `http://${WIKI}:81` }, 403],
    [{ referer: `http://${WIKI}.other.test/` }, 403],
    [{ ...OWN, "sec-fetch-site": "cross-site" }, 403],
  ])("without the hidden fields and with %j gets %i", async (headers, status) => {
    const answer = await visit(gateway, "/login", headers, ADA);
    expect([answer.status, answer.session !== ""]).toEqual([status, status === 303]);
  });

  test("is refused with another's secret, or with the right one from another site", async () => {
    const [mine, theirs] = [await visit(gateway, "/login"), await visit(gateway, "/login")];
    const form = { ...hiddenOf(mine), ...ADA };
    expect((await visit(gateway, "/login", cookieOf(theirs), form)).status).toBe(403);
    const foreign = { ...cookieOf(mine), origin: "http://other.test" };
    expect((await visit(gateway, "/login", foreign, form)).status).toBe(403);
  });

  test.each([
    ["/a?b=\\&c=//d", "/a?b=\\&c=//d"],
    ["/ü b", "/%C3%BC%20b"],
    [`https://${SHOP.toUpperCase()}:8443/cart`, `https://${SHOP}:8443/cart`],
    ...[
      "//other.test",
      "/\\other.test",
      "/\t/other.test",
      "/a\r\nX: y",
      "http://other.test/",
      "javascript:1",
      "a",
    ]
      .concat(
        `http://${SHOP}@other.test/`,
        `http://a@${SHOP}/`,
        `http://${SHOP}.other.test/`,
        `ftp://${SHOP}/`,
      )
      .map((wanted) => [wanted, "/"]),
  ])("with the return address %j leads to %s", async (redirect, location) => {
    expect((await visit(gateway, "/login", OWN, { ...ADA, redirect })).headers.location).toBe(location);
  });

  test.each([
    [{ password: "wrong" }, 403, "is incorrect"],
    [{ password: "" }, 403, "Enter your"],
    [{ username: "careful" }, 202, "second factor"],
    [{ username: "outage" }, 502, "unavailable"],
    [{ username: "x".repeat(70_000) }, 413, "could not be read"],
  ])("that fails shows the page again (%#)", async (change, status, message) => {
    const page = await visit(gateway, "/login?redirect=/back", OWN, { ...ADA, ...change });
    expect([page.status, page.session, hiddenOf(page).redirect]).toEqual([status, "", "/back"]);
    expect(page.body).toMatch(new RegExp(`role="alert">[^<]*${message}`));
    expect(page.body).not.toContain("pässword");
  });

  test("shows the visitor's text as text", async () => {
    const form = { username: '"><b>', password: "wrong", redirect: '/"><b>' };
    const { body } = await visit(gateway, "/login", OWN, form);
    expect(body).not.toContain("<b>");
    expect(body.match(/&quot;&gt;&lt;b&gt;/g)).toHaveLength(2);
  });

  test("takes a multipart form", async () => {
    const origin = `http://127.0.0.1:${gateway.port}`;
    const body = new FormData();
    for (const [name, value] of Object.entries(ADA)) body.append(name, value);
    const init = { method: "POST", body, headers: { origin }, redirect: "manual" } as const;
    expect((await fetch(`${origin}/login`, init)).status).toBe(303);
  });

  test("counts against the rate limit, while showing the page does not", async () => {
    const limited = await startGateway({ ...site.config(), rate_limiting: { burst: 1, window: "1h" } });
    expect((await visit(limited, "/login")).status).toBe(200);
    expect((await visit(limited, "/login", OWN, ADA)).status).toBe(303);
    const page = await visit(limited, "/login", OWN, { ...ADA, redirect: "/back" });
    expect([page.status, page.session, hiddenOf(page).redirect]).toEqual([429, "", "/back"]);
    expect(page.headers).toMatchObject({
      "retry-after": expect.stringMatching(/^\d+$/),
      "content-type": "text/html; charset=utf-8",
    });
  });

  test("follows `storage`, `login_route` and the scheme", async () => {
    const storage = { mode: "session", name: "sid", cookie_httponly: false };
    const config = site.config({ storage, graphical: { login_route: "/auth/in" } });
    const own = await startGateway({ ...config, proxy: { trusted_proxies: ["127.0.0.1"] } });
    const https = { origin: `https://${WIKI}`, "x-forwarded-proto": "https" };
    const { session } = await visit(own, "/auth/in", https, ADA);
    expect(session).toMatch(/^sid=[^;]+; Path=\/; Secure; SameSite=Lax$/);
    expect((await visit(own, "/", { cookie: pair(session) })).body).toContain("Hello ada");
    expect((await visit(own, "/auth/in", { ...https, ...OWN }, ADA)).status).toBe(403);

    await own.reload(site.config({ mode: "rest" }));
    expect((await visit(own, "/login", HTML)).status).toBe(403);
  });

  test("shares its path with the JSON login, if that is asked for", async () => {
    const own = await startGateway(
      site.config({ provider: { url: site.url, authentication_uri: "/login" } }),
    );
    const init = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(ADA),
    };
    expect(await (await fetch(`${own.url}/login`, init)).json()).toHaveProperty("token");
    expect((await visit(own, "/login", OWN, ADA)).status).toBe(303);
  });

  test("with a token for other applications ends in a 403, not a loop", async () => {
    const hook = join(tempDir(), "hook.js");
    writeFileSync(hook, 'exports = function () { return { allowedApplications: ["wiki"] }; };');
    const own = await startGateway(
      site.config({ provider: { url: site.url, hook_pre_authentication: hook } }),
    );
    const cookie = await signIn(own);
    expect((await visit(own, "/", { ...HTML, cookie })).status).toBe(200);
    const { location = "" } = (await visit(own, "/", { ...HTML, host: SHOP })).headers;
    const page = await visit(own, location, { ...HTML, host: SHOP, cookie });
    expect([page.status, page.body]).toEqual([403, expect.stringContaining("no access")]);
  });
});

test("a custom page gets the hidden fields and the placeholders' text", async () => {
  const dir = tempDir();
  const own = await startGateway(site.config(), { args: [`-ui-dir=${dir}`] });
  expect((await visit(own, "/login")).body).toContain("<h1>Sign in</h1>");

  const others = '<!-- <form> name="password" --><form action="http://other.test/"><input name=q></form>';
  const form = '<FORM method=post data-x="a>b"><input name=username><input name=password></FORM>';
  writeFileSync(join(dir, "login.html"), others + form);
  const page = await visit(own, "/login?redirect=/back");
  expect(page.body).toContain(`${others}<FORM method=post data-x="a>b"><input type="hidden"`);
  const done = await visit(own, "/login", cookieOf(page), { ...hiddenOf(page), ...ADA });
  expect(done.headers.location).toBe("/back");

  const wrong = { username: "$&<{{error}}", password: "wrong" };
  expect((await visit(own, "/login", OWN, wrong)).body).toContain('role="alert"');
  writeFileSync(join(dir, "login.html"), `[{{ error }}|{{username}}]${form}`);
  const { body } = await visit(own, "/login", OWN, wrong);
  expect(body).toContain("[The username or password is incorrect.|$&amp;&lt;{{error}}]");
  expect(body).not.toContain('role="alert"');
});

describe("signing out", () => {
  const statusWith = async (cookie: string) => (await visit(gateway, "/", { cookie })).status;

  test("revokes every token of the request and clears the cookie", async () => {
    const cookies = [await signIn(), await signIn(), await signIn()];
    const authorization = `Bearer ${cookies[2]?.slice("ACCESSTOKEN=".length)}`;
    const done = await visit(
      gateway,
      "/login/logout",
      { cookie: cookies.slice(0, 2).join("; "), authorization },
      {},
    );
    expect(done.status).toBe(204);
    expect(done.session).toMatch(/^ACCESSTOKEN=; Path=\/; Max-Age=0; .*Domain=.example.test/);
    expect(await Promise.all(cookies.map(statusWith))).toEqual([403, 403, 403]);
  });

  test("is open to routed hosts, but not to other sites or a GET", async () => {
    const cookie = await signIn();
    expect((await visit(gateway, "/login/logout", { cookie })).status).toBe(200);
    for (const origin of ["http://other.test", "http://blog.example.test", "null"]) {
      const refused = await visit(gateway, "/login/logout", { cookie, origin }, {});
      expect([refused.status, refused.session]).toEqual([403, ""]);
    }
    expect(await statusWith(cookie)).toBe(200);
    const sibling = { ...HTML, cookie, origin: `http://${SHOP}`, "sec-fetch-site": "same-site" };
    expect((await visit(gateway, "/login/logout", sibling, { redirect: "/bye" })).headers.location).toBe(
      "/bye",
    );
    expect(await statusWith(cookie)).toBe(403);
  });
});

describeWithRedis("single sign-on over two gateways", () => {
  test("one takes the other's form, and a logout without the store is not passed off as done", async () => {
    const redis = await startRedis();
    const config = { ...site.config(), redis: redis.address };
    const [one, two] = await Promise.all([startGateway(config), startGateway(config)]);
    const page = await visit(one, "/login");
    const cookie = pair((await visit(two, "/login", cookieOf(page), { ...hiddenOf(page), ...ADA })).session);
    expect((await visit(one, "/", { cookie })).status).toBe(200);

    await redis.kill();
    const answer = await visit(one, "/login/logout", { ...HTML, cookie }, {});
    expect([answer.status, answer.session]).toEqual([503, ""]);
    expect(answer.body).toContain("still signed in");
  });
});
