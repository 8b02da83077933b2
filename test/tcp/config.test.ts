import { expect, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { runCommand, writeConfig } from "../support/gateway.js";
import { filesOf } from "../support/tls.js";

const backend = { address: "127.0.0.1:9" };
const db = { port: 5432, address: "127.0.0.1", protocol: "tcp" };

async function expectErrors(config: object, errors: string[]) {
  const { status, output } = await runCommand(["check", writeConfig(config)]);
  for (const error of errors) expect(output).toContain(`error: ${error}`);
  expect(status).toBe(1);
}

test("check names each mistake in a route", async () => {
  const routes = {
    a: { backend: {} },
    b: { backend: { address: "db" } },
    c: { backend: { ...backend, service: "db" } },
    d: { backend: { ...backend, connect: true } },
    e: { backend: { ...backend, proxy_protocol: 3 } },
    f: { backend, sni: [], allow: "" },
    g: { backend, alow: "10.0.0.1" },
  };
  const tcp = Object.fromEntries(
    Object.entries(routes).map(([name, it]) => [name, { listener: "db", ...it }]),
  );
  await expectErrors({ listeners: { db }, tcp }, [
    'tcp.a.backend: needs "address"',
    "tcp.b.backend.address: must be host:port",
    'tcp.c.backend.service: excludes "address"',
    'tcp.d.backend.connect: needs "service"',
    "tcp.e.backend.proxy_protocol: must be 1 or 2",
    "tcp.f.sni: is empty",
    "tcp.f.allow: is empty",
    "tcp.g.alow: unknown key",
  ]);
});

test("check names clashes, loops and wrong listeners", async () => {
  const tcp = {
    a: { listener: "db", backend },
    b: { listener: "db", backend },
    c: { listener: "db", sni: "x.test", tls: "terminate", backend },
    d: { listener: "db", sni: "X.test.", backend: { address: "localhost:5432" } },
    e: { listener: "http", sni: "x.test", backend },
    f: { listener: "dbb", backend },
  };
  const applications = { web: { routing: { path: "/", listeners: "db" }, respond: { body: "x" } } };
  await expectErrors({ listeners: { db }, tcp, applications }, [
    'tcp.b.listener: the TCP route "a" already takes every connection',
    "tcp.c.tls: needs certificates",
    'tcp.d.sni: "x.test" is also a name of the TCP route "c"',
    'tcp.d.backend: leads back to the listener "db"',
    'tcp.e.listener: "http" serves plain HTTP',
    'tcp.f.listener: there is no listener "dbb"',
    'applications.web.routing.listeners: "db" has "protocol: tcp"',
  ]);
  const tls = { certificates: [filesOf(await (await createAuthority()).issue(["x.test"]))] };
  await expectErrors({ tls, tcp: { a: { listener: "https", backend } } }, [
    'tcp.a.listener: "https" also serves HTTP, so the route needs "sni"',
  ]);
});

test("check warns of an application whose host a TCP route takes", async () => {
  const tls = { certificates: [filesOf(await (await createAuthority()).issue(["x.test"]))] };
  const site = (routing: object) => ({ routing, respond: { body: "x" } });
  const applications = {
    hidden: site({ host: "a.x.test" }),
    apex: site({ host: "x.test" }),
    plain: site({ host: "b.x.test", listeners: "http" }),
  };
  const tcp = { a: { listener: "https", sni: "*.x.test", backend } };
  const { output } = await runCommand(["check", writeConfig({ tls, tcp, applications })]);
  expect(output.match(/tcp\.a\.sni: takes [^;]+/g)).toEqual([
    'tcp.a.sni: takes "a.x.test" on "https" from the application "hidden"',
  ]);
});

test("explain follows a connection", async () => {
  const route = { listener: "db", sni: "*.db.test", deny: "192.0.2.1", idle_timeout: 0, backend };
  const file = writeConfig({ listeners: { db }, tcp: { pg: route } });
  const explain = async (...args: string[]) =>
    (await runCommand(["explain", `-config=${file}`, ...args])).output;
  expect(await explain("tcp://a.db.test:5432")).toMatch(/tcp:pg, from the file.*tcp:\/\/127\.0\.0\.1:9/s);
  expect(await explain("-client-ip=192.0.2.1", "tcp://a.db.test:5432")).toMatch(/Refused +by allow_deny/);
  expect(await explain("tcp://other.test:5432")).toContain("No route: no TCP route has this name");
});

test("explain tells of the 421 only where a TCP route shares its listener with HTTP", async () => {
  const { certFile, keyFile } = await (await createAuthority()).issue(["*.db.test"]);
  const file = writeConfig({
    tls: { port: 8443, certificates: [{ cert_file: certFile, key_file: keyFile }] },
    listeners: { db },
    tcp: {
      shared: { listener: "https", sni: "a.db.test", backend },
      alone: { listener: "db", sni: "a.db.test", backend },
    },
  });
  const explain = async (url: string) => (await runCommand(["explain", `-config=${file}`, url])).output;
  expect(await explain("https://a.db.test/")).toMatch(/tcp:shared.*gets\s+421/s);
  expect(await explain("tcp://a.db.test:5432")).toMatch(/^(?!.*gets\s+421).*tcp:alone/s);
});
