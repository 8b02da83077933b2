import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, runCommand, startGateway, tempDir, writeConfig } from "../support/gateway.js";
import { authentication, putToken, signJwt } from "../support/identity.js";
import { describeWith } from "../support/installed.js";
import { startNginx } from "../support/nginx.js";
import { logIn } from "../support/provider.js";
import { askRaw } from "../support/raw.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";

const open = { auth: { disable: true } };
/** The backend sees the whole public path. */
const inPlace = (path: string, url: string, more: object = {}) => ({
  routing: { type: "path", path, strip_prefix: false },
  backend: { url },
  ...more,
});

describeWith({ nginx: "nginx-light" }, "an open / and a protected /admin on one nginx", () => {
  let nginx: Awaited<ReturnType<typeof startNginx>>;
  let gateway: SharedGateway;

  beforeAll(async () => {
    const files = { "admin/s": "secret", "admin/help/a": "help", "a/b": "open", "Docs/X;1": "docs" };
    nginx = await startNginx(files);
    gateway = await startSharedGateway({
      authentication,
      applications: {
        site: inPlace("/", nginx.url, open),
        admin: inPlace("/admin", nginx.url.replace("127.0.0.1", "localhost")),
        help: inPlace("/admin/help", nginx.url, open),
        keys: {
          routing: { type: "pattern", patterns: { "/Users/:id/keys": "/k/:id" } },
          backend: { url: nginx.url },
        },
        sale: inPlace("/büro", nginx.url),
      },
    });
  });
  afterAll(async () => {
    await gateway?.stop();
    await nginx?.stop();
  });

  test.each([
    "/admin%2Fs",
    "/%2Fadmin/s",
    "/ADMIN",
    "/%41dmin/s",
    "/admin;x",
    "/admin%3Bx/s",
    "/;/admin/s",
    "/.;/admin/s",
    "/.%2Fadmin/s",
    "/admin\\s",
    "/admin%5cs",
    "/admin%252Fs",
    "/%2561dmin/s",
    "/admin./s",
    "/admin%20/s",
    "/admin%09",
    "/admin%00.png",
    "/admin%3F.png",
    "/Admin;x%2Fy/s",
    "/admin%2FHELP/a",
    "/admin/%68elp/a",
    "/admin//help/a",
    "/adm%C4%B1n/s",
    "/users/7/keys",
    "/Users%2F7/keys",
    "/B%C3%9CRO",
    "/bu%CC%88ro",
  ])("%s is refused", async (target) => {
    const { status, body } = await askRaw(gateway.port, `GET ${target}`);
    expect([status, JSON.parse(body).reason]).toEqual([400, expect.stringContaining("more closely guarded")]);
  });

  test.each([
    ["/a%2Fb", 200],
    ["/Docs/X;1", 200],
    ["/admin/help/a", 200],
    ["/a/b?next=/ADMIN", 200],
    ["/admin%2Fhelp%2Fa", 200],
    ["/Administration", 404],
    ["/a/admin%2Fs", 404],
    ["/admin.html", 404],
    ["/admin/s", 403],
    ["/admin/S%2Fx", 403],
  ])("%s is answered with %i", async (target, status) => {
    expect((await askRaw(gateway.port, `GET ${target}`)).status).toBe(status);
  });

  test("a long path with every kind of ambiguity is refused unread", async () => {
    const target = `/${"a%2Fb;c/d\\e./%2541".repeat(2000)}`;
    expect((await askRaw(gateway.port, `GET ${target}`)).status).toBe(400);
  });
});

test("a guarded route to another backend refuses nothing", async () => {
  const [site, admin] = [await startBackend(), await startBackend()];
  const gateway = await startGateway({
    authentication,
    applications: { site: inPlace("/", site.url, open), admin: inPlace("/admin", admin.url) },
  });
  const { body } = await askRaw(gateway.port, "GET /admin%2Fs", "X-Original-URL: /x");
  expect(JSON.parse(body)).toMatchObject({ url: "/admin%2Fs", headers: { "x-original-url": "/x" } });
});

test("a header that overrides the path does not reach a shared backend", async () => {
  const { url } = await startBackend();
  const gateway = await startGateway({
    authentication,
    applications: { site: inPlace("/", url, open), admin: inPlace("/admin", url) },
  });
  const { body } = await askRaw(gateway.port, "GET /", "X-Original-URL: /admin", "X_Rewrite_URL: /admin");
  expect(JSON.parse(body).url).toBe("/");
  expect(body).not.toContain("/admin");
});

test("a quota is a guard too, unless the route taken has a stricter one", async () => {
  const { url } = await startBackend();
  const quota = (burst: number) => ({ rate_limiting: { burst, window: "1h" } });
  const gateway = await startGateway({
    applications: {
      site: inPlace("/", url, quota(100)),
      search: inPlace("/search", url, quota(5)),
      images: inPlace("/images", url, quota(1000)),
    },
  });
  expect((await askRaw(gateway.port, "GET /SEARCH")).status).toBe(400);
  expect((await askRaw(gateway.port, "GET /IMAGES")).status).toBe(200);
  const explained = await fetch(`${gateway.adminUrl}/explain?url=/SEARCH`);
  expect(await explained.json()).toMatchObject({ outcome: "refused", status: 400 });
});

test("routes that differ only in case are each served", async () => {
  const { url } = await startBackend();
  const gateway = await startGateway({
    authentication,
    applications: { lower: inPlace("/a", url, open), upper: inPlace("/A", url) },
  });
  expect((await askRaw(gateway.port, "GET /a/X")).status).toBe(200);
  expect((await askRaw(gateway.port, "GET /A/X")).status).toBe(403);
});

test("between two protected routes, a token must open both", async () => {
  const { url } = await startBackend();
  const identity = await startBackend((_request, response) => response.end(signJwt()));
  const hook = writeConfig(
    'exports = () => ({ allowedApplications: ["shop"] });',
    join(tempDir(), "hook.js"),
  );
  const provider = { url: identity.url, allow_authentication: true, hook_pre_authentication: hook };
  const gateway = await startGateway({
    authentication: { ...authentication, provider },
    applications: { shop: inPlace("/", url), admin: inPlace("/admin", url) },
  });
  const anywhere = await putToken(gateway);
  const limited = (await (await logIn(gateway)).json()) as { token: string };
  const status = async (target: string, { token }: { token: string }) =>
    (await askRaw(gateway.port, `GET ${target}`, `Authorization: Bearer ${token}`)).status;
  expect(await status("/ADMIN", anywhere)).toBe(200);
  expect(await status("/CART", limited)).toBe(200);
  expect(await status("/ADMIN", limited)).toBe(403);
  expect(await status("/admin;x", limited)).toBe(403);
});

test("the gateway's own routes match in every spelling that an application's would", async () => {
  const provider = await startBackend();
  const gateway = await startGateway({
    authentication: { ...authentication, provider: { url: provider.url, allow_authentication: true } },
    applications: { provider: pathApplication("/", provider.url) },
  });
  const { status: expected } = await askRaw(gateway.port, "GET /authenticate");
  expect(expected).toBe(405);
  for (const target of ["/%61uthenticate", "//authenticate", "/authenticate/", "/x/../authenticate?a"]) {
    expect([target, (await askRaw(gateway.port, `GET ${target}`)).status]).toEqual([target, expected]);
  }
});

test("a route that the login routes hide is a reported clash", async () => {
  const url = "http://127.0.0.1:1";
  const config = {
    authentication: { ...authentication, mode: "graphical", provider: { url, allow_authentication: true } },
    applications: {
      root: pathApplication("/", `${url}/root`),
      accounts: pathApplication("/login/", `${url}/accounts`),
      api: {
        routing: { type: "pattern", patterns: { "/authenticate": "/x" } },
        backend: { url: `${url}/api` },
      },
    },
  };
  const { stderr } = await runCommand(["check", writeConfig(config)]);
  expect(stderr).toMatch(/"accounts" from the file has the route \/login, .*graphical\.login_route/);
  expect(stderr).toMatch(/"api" from the file has the route \/authenticate, .*provider\.authentication_uri/);
  expect(stderr).not.toContain('"root"');

  const gateway = await startGateway(config);
  const { clashes } = (await (await fetch(`${gateway.adminUrl}/routes`)).json()) as { clashes: object[] };
  expect(clashes).toMatchObject([{ loser: { name: "accounts" } }, { loser: { name: "api" } }]);
});
