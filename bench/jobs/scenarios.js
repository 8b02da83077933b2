import { execFileSync, spawnSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { h2load } from "../load/h2load.js";
import { caddy } from "../proxies/caddy.js";
import { fastify } from "../proxies/fastify.js";
import { haproxy } from "../proxies/haproxy.js";
import { nginx } from "../proxies/nginx.js";
import { servicegateway } from "../proxies/servicegateway.js";
import { startBackend } from "../support/backend.js";
import { findProgram } from "../support/programs.js";
import { ruleRequest, withRules } from "../support/rules.js";
import { withSessions } from "../support/sessions.js";
import { withTokens } from "../support/tokens.js";

const ROUTES = Array.from({ length: 10_000 }, (_, number) => (number ? `/api-${number}` : "/api"));
const oneRoute = { ...servicegateway, name: "servicegateway, one route" };
const withToken = { ...servicegateway, name: "servicegateway, a token" };

const untraced = { ...servicegateway, name: "servicegateway, no tracing" };

const tenTenants = { ...servicegateway, name: "servicegateway, ten routes" };
const tenantCount = (proxy) => (proxy === tenTenants ? 10 : ROUTES.length);

const oneRule = { ...servicegateway, name: "servicegateway, one rule" };
const ruleCount = (proxy) => (proxy === oneRule ? 1 : ROUTES.length);

/** They share one path. Half of them are told apart by a header, and half by a query parameter. */
function tenants(count, backendPort) {
  const backend = { url: `http://127.0.0.1:${backendPort}` };
  const application = (n) => {
    const condition = n % 2 ? { query: { tenant: `t${n}` } } : { headers: { "X-Tenant": `t${n}` } };
    return { routing: { path: "/api", methods: ["GET"], ...condition }, backend };
  };
  const all = Array.from({ length: count }, (_, n) => [`t${n}`, application(n)]);
  // The lab asks for this one path to learn that the gateway is up.
  return Object.fromEntries([...all, ["ready", { routing: { patterns: { "/api": "/" } }, backend }]]);
}

/** What Chromium sends with a `fetch` from a page of the same site: with Host, 15 fields and 1 KB of cookies. */
const BROWSER_HEADERS = {
  Connection: "keep-alive",
  "sec-ch-ua-platform": '"Linux"',
  "User-Agent":
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  "sec-ch-ua": '"Chromium";v="140", "Not=A?Brand";v="24"',
  "sec-ch-ua-mobile": "?0",
  Accept: "application/json, text/plain, */*",
  "Sec-Fetch-Site": "same-origin",
  "Sec-Fetch-Mode": "cors",
  "Sec-Fetch-Dest": "empty",
  Referer: "http://127.0.0.1/shop/items?page=1",
  "Accept-Encoding": "gzip, deflate, br, zstd",
  "Accept-Language": "en-GB,en;q=0.9,de;q=0.8",
  Priority: "u=1, i",
  Cookie: Array.from(
    { length: 12 },
    (_, number) => `cookie_${number}=${randomBytes(56).toString("base64url")}`,
  ).join("; "),
};

const linksTo = (base) =>
  JSON.stringify({ items: Array.from({ length: 50 }, (_, id) => ({ id, href: `${base}/items/${id}` })) });

const WORDS =
  `oak steel linen glass wool copper small large folding classic light sturdy chair table lamp shelf rug
  kettle basket mirror for the with and kitchen garden office hall made from by hand in three sizes easy to clean`.split(
    /\s+/,
  );

/** A page of a shop's API, of 16 KB. Its IDs, numbers and prose let gzip shrink it about as much as a real one. */
function catalogue() {
  const products = Array.from({ length: 50 }, (_, number) => {
    const random = createHash("sha512").update(`${number}`).digest();
    const words = (from, to) => [...random.subarray(from, to)].map((byte) => WORDS[byte % WORDS.length]);
    return {
      id: random.toString("hex", 0, 12),
      name: words(12, 15).join(" "),
      description: words(15, 39).join(" "),
      tags: words(39, 42),
      price: { amount: random.readUInt16BE(42) / 100, currency: "EUR" },
      stock: random[44],
      updated_at: new Date(1.7e12 + random.readUInt32BE(45)).toISOString(),
    };
  });
  return JSON.stringify({ products, page: 1, pages: 40 });
}

function withTls(lab) {
  const [certFile, keyFile] = ["cert.pem", "key.pem"].map((name) => join(lab.folder, name));
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=bench";
  const files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certFile, "-keyout", keyFile];
  execFileSync("openssl", [...request.split(" "), ...files], { stdio: "pipe" });
  const ca = readFileSync(certFile, "utf8");
  const bothFile = lab.write("both.pem", ca + readFileSync(keyFile, "utf8"));
  return {
    setup: async () => ({ tls: { port: (await lab.freePorts(1))[0], certFile, keyFile, bothFile, ca } }),
  };
}

/**
 * What `jobs/throughput.js` measures. Ratios are to the first of `proxies`, and `target` is the least for the
 * gateway. `prepare` returns what differs from that file's defaults.
 */
export const scenarios = {
  plain: {
    about: "Plain proxying of 1 KB JSON",
    proxies: [nginx, servicegateway, haproxy, caddy, fastify],
    target: 0.85,
    maxMegabytes: 120,
    maxP99Ratio: 2,
  },
  browser: {
    about: "The same with a browser's request head",
    prepare: () => ({ requests: () => [{ path: "/api/items?page=2&sort=name", headers: BROWSER_HEADERS }] }),
  },
  tokens: {
    about: "Token swap and rate limit, one client",
    programs: ["redis-server"],
    target: 1.3,
    prepare: (lab) => withTokens(lab, 1),
  },
  clients: {
    about: "Token swap and rate limit, 100 clients",
    programs: ["redis-server"],
    target: 1.1,
    prepare: (lab) => withTokens(lab, 100),
  },
  sessions: {
    about: "A session by OpenID Connect and a rate limit, one client",
    programs: ["redis-server"],
    proxies: [withToken, servicegateway],
    target: 0.95,
    prepare: (lab) => withSessions(lab, withToken),
  },
  tracing: {
    about: "Tracing that samples 1% of requests",
    proxies: [untraced, servicegateway],
    target: 0.95,
    async prepare(lab) {
      const collector = await startBackend(lab, { location: 'return 200 "";' });
      const tracing = { endpoint: `http://127.0.0.1:${collector.port}`, sample_ratio: 0.01 };
      return { setup: (proxy) => (proxy === untraced ? {} : { gateway: { config: { tracing } } }) };
    },
  },
  cache: {
    about: "Cache hits",
    target: 1.6,
    prepare: () => ({
      cached: true,
      setup: () => ({
        gateway: { application: { caching: { enabled: true, ttl: 86_400 } } },
        nginx: {
          http: "proxy_cache_path answers keys_zone=answers:10m;",
          location:
            "proxy_cache answers; proxy_cache_valid 200 1d; add_header X-Cache $upstream_cache_status;",
        },
      }),
    }),
  },
  routes: {
    about: "10,000 routes",
    proxies: [oneRoute, servicegateway, nginx],
    target: 0.85,
    prepare: () => ({
      setup: (proxy) => (proxy === oneRoute ? {} : { prefixes: ROUTES }),
      // A prime stride, so that neighbours in the table are not asked for one after the other.
      requests: (proxy) =>
        ROUTES.map((_, n) => ({
          path: `${proxy === oneRoute ? "/api" : ROUTES[(n * 7919) % ROUTES.length]}/items/${n}`,
        })),
    }),
  },
  conditions: {
    about: "10,000 routes with conditions",
    proxies: [tenTenants, servicegateway],
    target: 0.85,
    async prepare(lab) {
      const backend = await startBackend(lab);
      return {
        backend,
        setup: (proxy) => ({
          gateway: { config: { applications: tenants(tenantCount(proxy), backend.port) } },
        }),
        requests: (proxy) =>
          ROUTES.map((_, n) => {
            const tenant = (n * 7919) % tenantCount(proxy);
            return tenant % 2
              ? { path: `/api/items/${n}?tenant=t${tenant}` }
              : { path: `/api/items/${n}`, headers: { "X-Tenant": `t${tenant}` } };
          }),
      };
    },
  },
  rules: {
    about: "10,000 rules from Traefik's tags",
    proxies: [oneRule, servicegateway],
    target: 0.85,
    async prepare(lab) {
      const backend = await startBackend(lab);
      return {
        backend,
        setup: (proxy) => withRules(lab, ruleCount(proxy), backend.port),
        requests: (proxy) => ROUTES.map((_, n) => ruleRequest((n * 7919) % ruleCount(proxy), `items/${n}`)),
      };
    },
  },
  connections: {
    about: "A new connection per request",
    target: 0.6,
    prepare: () => ({ requests: () => [{ path: "/api/items", headers: { Connection: "close" } }] }),
  },
  large: {
    about: "1 MB bodies",
    maxP99Ratio: 2,
    async prepare(lab) {
      const body = "0123456789".repeat(100_000);
      lab.write("large", body);
      const location = `default_type application/octet-stream; sendfile on; root ${lab.folder}; try_files /large =404;`;
      return { backend: await startBackend(lab, { location }), body: () => body };
    },
  },
  links: {
    about: "JSON with 50 links to rewrite",
    target: 0.8,
    async prepare(lab) {
      const backend = await startBackend(lab, {
        location: `return 200 '${linksTo("http://127.0.0.1:$server_port")}';`,
      });
      const inner = `http://127.0.0.1:${backend.port}`;
      const filters = spawnSync(findProgram("nginx"), ["-V"]).stderr.includes("http_sub_module");
      if (!filters) console.log("This nginx has no sub_filter: it passes the links on as they are.");
      const location = `sub_filter ${inner}/ $scheme://$http_host/api/;
        sub_filter_once off;
        sub_filter_types application/json;
        proxy_set_header Accept-Encoding "";`;
      return {
        backend,
        setup: () => (filters ? { nginx: { location } } : {}),
        body: (proxy, origin) => linksTo(proxy === nginx && !filters ? inner : `${origin}/api`),
      };
    },
  },
  compress: {
    about: "Gzip of 16 KB JSON",
    proxies: [nginx, servicegateway],
    target: 0.8,
    async prepare(lab) {
      const body = catalogue();
      lab.write("catalogue", body);
      return {
        backend: await startBackend(lab, { location: `root ${lab.folder}; try_files /catalogue =404;` }),
        setup: () => ({
          gateway: { application: { compress: true } },
          // The gateway uses zlib's default level, which is 6.
          nginx: { location: "gzip on; gzip_comp_level 6; gzip_types application/json; gzip_vary on;" },
        }),
        requests: () => [{ path: "/api/products", headers: { "Accept-Encoding": "gzip" } }],
        body: () => body,
        check({ name }, { headers, bytes }) {
          if (headers["content-encoding"] === "gzip" && bytes.length < body.length / 3) return;
          throw new Error(`${name} did not compress: it sent ${bytes.length} bytes for ${body.length}`);
        },
      };
    },
  },
  tls: {
    about: "HTTP/1.1 over TLS",
    target: 0.85,
    programs: ["openssl"],
    proxies: [nginx, servicegateway, haproxy],
    prepare: withTls,
  },
  http2: {
    about: "HTTP/2 over TLS",
    target: 0.7,
    programs: ["openssl", "h2load"],
    proxies: [nginx, servicegateway, haproxy, caddy],
    prepare: (lab) => ({ ...withTls(lab), load: h2load }),
  },
};
