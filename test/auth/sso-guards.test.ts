import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGateway, tempDir, writeConfig } from "../support/gateway.js";
import { putToken } from "../support/identity.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";
import { PASSWORD, type Site, startSite, visit, WIKI } from "../support/sites/sso.js";

const HTML = { accept: "text/html" };
const ADA = { username: "ada", password: PASSWORD };
const EDGE = { "x-forwarded-prefix": "/edge", "x-forwarded-proto": "https", "x-forwarded-port": "8443" };
const FROM_PAGE = { ...EDGE, ...HTML, origin: `https://${WIKI}:8443` };

let site: Site;
let gateway: SharedGateway;
const behindProxy = () => ({ ...site.config({ storage: {} }), proxy: { trusted_proxies: ["127.0.0.1"] } });

beforeAll(async () => {
  site = await startSite();
  gateway = await startSharedGateway(behindProxy());
});
afterAll(async () => {
  await gateway?.stop();
  site.stop();
});

describe("behind a trusted proxy with a prefix, a port and HTTPS", () => {
  test("the way to the login page and back stays under the prefix", async () => {
    const { location = "" } = (await visit(gateway, "/page?a=1", { ...EDGE, ...HTML })).headers;
    expect(location).toBe("/edge/login?redirect=%2Fedge%2Fpage%3Fa%3D1&application=wiki");
    const login = location.slice("/edge".length);
    const page = await visit(gateway, login, EDGE);
    expect(page.headers["set-cookie"]?.[0]).toMatch(/; Path=\/edge\/login; HttpOnly; Secure;/);

    const done = await visit(gateway, login, FROM_PAGE, ADA);
    expect([done.status, done.headers.location]).toEqual([303, "/edge/page?a=1"]);
    expect(done.session).toMatch(/; Path=\/edge; .*; Secure;/);
    const cookie = done.session.split(";")[0];
    expect((await visit(gateway, login, { ...EDGE, cookie })).headers.location).toBe("/edge/page?a=1");

    const out = await visit(gateway, "/login/logout", { ...FROM_PAGE, cookie }, {});
    expect([out.status, out.headers.location]).toEqual([303, "/edge/login"]);
    expect(out.session).toMatch(/^ACCESSTOKEN=; Path=\/edge; Max-Age=0;.*; Secure;/);
  });

  test.each([
    ["", "/edge/"],
    ["//other.test", "/edge/"],
    ["/page", "/edge/page"],
    ["/edgeways", "/edge/edgeways"],
    [`https://${WIKI}/x`, `https://${WIKI}/x`],
  ])("the return address %j leads to %s", async (redirect, location) => {
    expect((await visit(gateway, "/login", FROM_PAGE, { ...ADA, redirect })).headers.location).toBe(location);
  });

  test("a form on another port is not our own", async () => {
    expect((await visit(gateway, "/login", { ...EDGE, origin: `https://${WIKI}` }, ADA)).status).toBe(403);
  });

  test("a custom page posts under the prefix", async () => {
    const dir = tempDir();
    writeConfig(
      '<form method="post" action="/login"><input name="password"></form>',
      join(dir, "login.html"),
    );
    const own = await startGateway(behindProxy(), { args: [`-ui-dir=${dir}`] });
    expect((await visit(own, "/login", EDGE)).body).toContain('action="/edge/login"');
    expect((await visit(own, "/login")).body).toContain('action="/login"');
  });
});

test("the login page takes fields in any case, and a good cookie behind a stale one", async () => {
  const done = await visit(
    gateway,
    "/login",
    { origin: `http://${WIKI}` },
    { Username: "ada", Password: PASSWORD },
  );
  expect(done.status).toBe(303);
  const cookie = `ACCESSTOKEN=stale; ${done.session.split(";")[0]}`;
  expect((await visit(gateway, "/login?redirect=/a", { cookie })).headers.location).toBe("/a");
});

test("guesses at a named token count against the login limit, on the login page and at the logout", async () => {
  const own = await startGateway({ ...site.config(), rate_limiting: { burst: 2, window: "1h" } });
  const named = await putToken(own, {}, "key-3");
  const generated = await putToken(own);
  expect((await visit(own, "/login?access_token=key-1")).status).toBe(200);
  expect((await visit(own, "/login/logout?access_token=key-2", {}, {})).status).toBe(204);
  expect((await visit(own, "/login", named.headers)).status).toBe(429);
  expect((await visit(own, "/login/logout", named.headers, {})).status).toBe(429);
  expect((await visit(own, "/", named.headers)).status).toBe(200);
  expect((await visit(own, "/login/logout", generated.headers, {})).status).toBe(204);
});
