import { expect, test } from "vitest";
import { configSchema } from "../../stages/config.js";
import { traefikDialect } from "./dialect.js";

const TLS = { certificates: [{ cert_file: "a", key_file: "b" }] };
const NO_FILE = { http: {}, tcp: {}, tlsOptions: {} };

/** `r.`, `s.` and `m.` stand for the start of the tags of routers, services and middlewares. */
const spelt = (tag: string) =>
  tag.replace(
    /^([rsm])\./,
    (_, kind) => `traefik.http.${{ r: "routers", s: "services", m: "middlewares" }[kind]}.`,
  );

function translate(
  services: Record<string, string[]>,
  { traefik = {}, file = undefined, ...more } = {} as Record<string, object>,
) {
  const config = configSchema.parse({
    discovery: { traefik: { exposed_by_default: true, ...traefik } },
    ...more,
  });
  const dialect = traefikDialect({ ...config, ...(file && { traefikFile: { ...NO_FILE, ...file } }) });
  if (!dialect) throw new Error("the dialect is off");
  const defined = Object.entries(services).flatMap(([service, tags]) =>
    dialect.read(service, tags.map(spelt)).map((definition) => ({ service, ...definition })),
  );
  const lookUp = (key) => defined.filter((each) => each.key === key);
  const outcomes = [...new Set(defined.map(({ key }) => key))].map((key) => dialect.compile(key, lookUp));
  const routes = outcomes.flatMap(({ routes = [] }) => routes);
  const problems = outcomes.flatMap(({ problems = [] }) => problems);
  return {
    routes,
    tcp: outcomes.flatMap(({ tcpRoutes = [] }) => tcpRoutes),
    problems: problems.map(({ severity, tag, message }) => `${severity}: ${tag}: ${message}`),
    verdicts: Object.fromEntries(
      routes.map(({ name, refusal }) => [name.split("@")[0], refusal?.message ?? "served"]),
    ),
  };
}

const has = (text) => expect.stringContaining(text);
const A = "r.a.rule=Host(`a`)";
const B = "r.b.rule=Host(`b`)";

test("gives a service without routers the default rule, unless it is off or has only TCP tags", () => {
  const { routes } = translate(
    {
      "_My App.v2": [],
      off: ["traefik.enable=False"],
      consul: [],
      edge: [],
      db: ["traefik.tcp.services.db.loadbalancer.server.port=1"],
    },
    { announce: { name: "edge" } },
  );
  expect(routes.map(({ name, rule }) => [name, rule?.text])).toEqual([
    ["My-App-v2@traefik", "Host(`My-App-v2`)"],
  ]);
});

test("renders the default rule with the name and the labels, under any prefix", () => {
  const default_rule =
    'Host(`{{ .Name | trimSuffix "-web" }}.{{ index .Labels "traefik.zone" }}.example.com`)';
  const traefik = { prefix: "edge.in", exposed_by_default: false, default_rule };
  const { routes, problems } = translate(
    { "shop-web": ["edge.in.enable=true", "edge.in.zone=eu", A], quiet: ["edge.in.http.routers.q.tls=true"] },
    { traefik },
  );
  expect(routes.map(({ rule }) => rule?.text)).toEqual(["Host(`shop.eu.example.com`)"]);
  expect(problems).toContainEqual(has('add "edge.in.enable=true"'));
});

test.each([
  [[], ["http", "inner"], false],
  [["tls=true"], ["https"], false],
  [["TLS.certResolver=le"], ["https"], []],
  [
    ["tls.domains[0].main=A.example.com", "tls.domains[0].sans=*.example.com"],
    ["https"],
    ["a.example.com", "*.example.com"],
  ],
  [["tls=false", "tls.certresolver=le"], ["http", "inner"], false],
  [["entryPoints = web , websecure"], ["http", "https"], []],
  [["entrypoints=web,websecure", "tls="], ["https"], false],
  [["entrypoints[0]=private", "entrypoints[1]=inner"], ["inner"], false],
])("finds the listeners and certificates for %j", (fields, anyOf, certificates) => {
  const config = {
    tls: TLS,
    listeners: { inner: { port: 1 } },
    traefik: { entrypoints: { private: "inner" } },
  };
  const [route] = translate({ a: [A, ...fields.map((field) => `r.a.${field}`)] }, config).routes;
  expect(route).toMatchObject({ certificates, rule: { test: { of: [{}, { kind: "listener", anyOf }] } } });
  expect(route?.refusal).toBeUndefined();
});

test.each([
  ["r.a.midlewares=auth", '"midlewares" is not a known option'],
  ["traefik.http.router.a.middlewares=auth", 'did you mean "http.routers.a"?'],
  ["traefik.htp.routers.a.middlewares=auth", 'did you mean "http.routers.a"?'],
  ["traefik.routers.a.middlewares=auth", 'did you mean "http.routers.a"?'],
  ["traefik.http.a.middlewares=auth", "not a tag of Traefik"],
  ["r.a.middlewares: auth", 'has no "="'],
  ["r.a.middlewares=auth", "defined by no service"],
  ["r.a.middlewares=auth@docker", "of a provider that the gateway lacks"],
  ["r.a.middlewares=__proto__@file", "discovery.traefik.file"],
  ["r.a.entrypoints=web,admin", '"admin" is unknown'],
  ["r.a.tls=true", "serves no HTTPS"],
  ["r.a.priority=high", "whole number"],
  ["r.a.rulesyntax=v4", "v2 or v3"],
  ["r.a.service=other", "is not defined"],
  ["r.a.service=other@file", "tags may lead nowhere else"],
  ["r.a.parentrefs=b", "cannot have parents"],
])("refuses the router that %s belongs to, and no other", (tag, message) => {
  expect(translate({ shop: [A, B, tag] }).verdicts).toEqual({ a: has(message), b: "served" });
});

test.each([
  ["traefik.http.routers.middlewares=auth", "needs the name of a router"],
  ["traefik.consulcatalog.conect=true", "not a tag of Traefik"],
  ["traefik.consulcatalog.connect=yes", "true or false"],
  ["traefik.frontend.auth.basic=a:b", "Traefik 1"],
  ["s.s.loadbalancer.server.url=http://10.0.0.1", "only to their own instances"],
  ["s.s.weighted.services[0].name=x", "only to their own instances"],
  ["s.s.loadbalancer.server.port=70000", "from 1 to 65535"],
  ["s.s.loadbalancer.server.scheme=ftp", "http, https, h2c"],
  ["s.s.loadbalancer.serverstransport=skip", '"@file"'],
  ["s.s.middlewares=auth", "defined by no service"],
])("refuses every router that %s could belong to", (tag, message) => {
  expect(translate({ shop: [A, B, tag] }).verdicts).toEqual({ a: has(message), b: has(message) });
});

test("only warns of tags that cannot be guards", () => {
  const tags = [
    "traefik.docker.network=x",
    "traefik.port=80",
    "traefik.frontend.rule=Host:a",
    "traefik.tags=x",
  ];
  const { verdicts, problems } = translate({ shop: [A, ...tags], old: ["traefik.frontend.rule=Host:a"] });
  expect(verdicts).toEqual({ a: "served", old: has("Traefik 1") });
  expect(problems).toEqual(tags.sort().map((tag) => has(`warning: ${tag.split("=")[0]}: `)));
});

test("makes no route for Traefik's own services, for UDP, or for a rule that cannot be read", () => {
  const { routes, problems } = translate({
    traefik: [A, "r.a.service=api@internal"],
    dns: ["traefik.udp.routers.dns.entrypoints=dns"],
    bad: ["r.b.rule=Host(b)"],
  });
  expect(routes).toEqual([]);
  expect(problems).toEqual([has("nothing to serve"), has("UDP is not supported"), has("at character 6")]);
});

test("unfolds chains across tags and the file, and refuses a cycle", () => {
  const prefix = (text) => ({ addPrefix: { prefix: text } });
  const middlewares = {
    inner: { chain: { middlewares: ["one", "two@consulcatalog"] } },
    one: prefix("/file"),
  };
  const { routes, verdicts } = translate(
    {
      a: [A, "r.a.middlewares=outer, one", "m.outer.chain.middlewares=inner@file"],
      b: [B, "r.b.middlewares=x", "m.x.chain.middlewares=y", "m.y.chain.middlewares=x"],
      c: ["m.one.addprefix.prefix=/1", "m.two.addprefix.prefix=/2"],
    },
    { file: { http: { middlewares } } },
  );
  expect(routes[0]?.steps?.map(({ title }) => title)).toEqual(
    ["one@file", "two", "one"].map((it) => `middleware ${it}`),
  );
  expect(verdicts.b).toContain("x → y → x");
});

test("shares a middleware among services that mean the same by it", () => {
  const a = [A, "r.a.middlewares=m", "m.m.stripprefix.prefixes=/a,/b"];
  expect(translate({ a, b: [B, "m.m.stripPrefix.Prefixes=/a, /b"] }).verdicts).toEqual({
    a: "served",
    b: "served",
  });
  expect(translate({ a, b: [B, "m.m.stripprefix.prefixes=/c"] }).verdicts).toEqual({
    a: has('differently by the services "a" and "b"'),
    b: "served",
  });
});

test("pools services that carry one router, and leads no router round another service's guards", () => {
  const pools = (services) =>
    translate(services).routes.map((it) => it.refusal?.message ?? it.selector?.services);
  const web = "s.web.loadbalancer.server.port=80";
  expect(pools({ one: [A], two: [A] })).toEqual([["one", "two"]]);
  expect(pools({ one: [A, web], two: [web] })).toEqual([["one", "two"], ["two"]]);
  expect(pools({ one: [A, web], two: [B, web] })).toEqual([["one"], ["two"]]);
  expect(pools({ one: [A, "r.a.service=two"], two: [B] })).toEqual([
    has("does not carry this router"),
    ["two"],
  ]);
  expect(pools({ one: [A], two: ["r.a.rule=Host(`b`)"] })).toEqual([["one"], ["two"]]);
  expect(pools({ one: [A], two: [A, "r.a.priority=9"] })).toEqual([
    has("the same rule"),
    has("the same rule"),
  ]);
  expect(pools({ one: [A, web, "s.api.loadbalancer.server.port=81"] })).toEqual([has("several services")]);
});

test("refuses TLS options that demand a client's certificate, or that are unknown", () => {
  const clientAuth = { clientAuthType: "RequireAndVerifyClientCert" };
  const verdictOf = (tlsOptions, tag) =>
    translate({ a: [A, tag] }, { tls: TLS, file: { tlsOptions } }).verdicts.a;
  expect(verdictOf({ x: { minVersion: "VersionTLS13" } }, "r.a.tls.options=x@file")).toBe("served");
  expect(verdictOf({ x: { clientAuth } }, "r.a.tls.options=x@file")).toContain("client certificates");
  expect(verdictOf({}, "r.a.tls.options=x@file")).toContain("is not in the dynamic file");
  expect(verdictOf({ default: { clientAuth } }, "r.a.entrypoints=websecure")).toContain(
    "client certificates",
  );
  expect(verdictOf({ default: { clientAuth } }, "r.a.entrypoints=web")).toBe("served");
});

test("translates TCP routers", () => {
  const tcp = (...tags) =>
    translate(
      { db: tags.map((tag) => `traefik.tcp.${tag}`) },
      { listeners: { db: { port: 1, protocol: "tcp" } } },
    );
  const router = ["routers.r.entrypoints=db", "routers.r.rule=HostSNI(`a`) && ClientIP(`10.0.0.0/8`, `::1`)"];
  const list = [
    "routers.r.middlewares=m",
    "middlewares.m.ipallowlist.sourcerange=10.1.0.0/16,192.168.0.0/16",
  ];
  const served = tcp(
    ...router,
    ...list,
    "routers.r.tls=true",
    "services.s.loadbalancer.proxyprotocol.version=1",
  );
  expect(served.routes).toEqual([]);
  expect(served.tcp.map(({ settings }) => settings)).toEqual([
    {
      listener: "db",
      sni: ["a"],
      tls: "terminate",
      allow: ["10.1.0.0/16"],
      backend: { service: "db", proxy_protocol: 1 },
    },
  ]);
  expect(tcp(...router).problems).toEqual([has("only TLS carries a name")]);
  expect(tcp("routers.r.rule=HostSNI(`*`)").problems).toEqual([has("must name its listener")]);
});

test("keeps the narrower of two ranges of a TCP router when one is written as IPv6", () => {
  const tags = [
    "routers.r.entrypoints=db",
    "routers.r.rule=HostSNI(`*`) && ClientIP(`10.0.0.0/16`)",
    "routers.r.middlewares=m",
    "middlewares.m.ipallowlist.sourcerange=::ffff:10.0.0.0/104",
  ];
  const { tcp } = translate(
    { db: tags.map((tag) => `traefik.tcp.${tag}`) },
    { listeners: { db: { port: 1, protocol: "tcp" } } },
  );
  expect(tcp.map(({ settings }) => settings.allow)).toEqual([["10.0.0.0/16"]]);
});

test.each([
  "m.m.basicauth.users:a:hunter2",
  "m.m.basicauth.users:a:{SHA}hunter2=",
  "m.m.headers.customrequestheaders.X-Key hunter2",
  "m.m.headers.customrequestheaders.Authorization:Basic hunter2==",
])("shows no secret of %s, which lacks its equals sign", (tag) => {
  const { verdicts, problems } = translate({ a: [A, "r.a.middlewares=m", tag] });
  expect(verdicts).toEqual({ a: has('has no "="') });
  expect(JSON.stringify([verdicts, problems])).not.toContain("hunter2");
});

test("shows no secret of a tag", () => {
  const { routes, problems } = translate({
    a: ["r.a.rule=Header(`X-Api-Key`, `hunter2`)", "r.a.middlewares=m", "m.m.basicauth.usrs=a:hunter2"],
    b: [B, "m.n.basicauth.users: a:hunter2=", "traefik.frontend.auth.basic=a:hunter2"],
  });
  const shown = routes.map(({ tag, rule, refusal }) => [tag, rule?.text, refusal]);
  expect(routes.map(({ refusal }) => refusal?.tag)).toEqual([has("basicauth"), has("frontend.auth")]);
  expect(JSON.stringify([shown, problems])).not.toContain("hunter2");
});
