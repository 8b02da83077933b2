import { execFileSync, spawnSync } from "node:child_process";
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
import { withTokens } from "../support/tokens.js";

const ROUTES = Array.from({ length: 10_000 }, (_, number) => (number ? `/api-${number}` : "/api"));
const oneRoute = { ...servicegateway, name: "servicegateway, one route" };

const linksTo = (base) =>
  JSON.stringify({ items: Array.from({ length: 50 }, (_, id) => ({ id, href: `${base}/items/${id}` })) });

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
    target: 0.6,
    maxMegabytes: 120,
  },
  tokens: {
    about: "Token swap and rate limit, one client",
    programs: ["redis-server"],
    target: 1.2,
    prepare: (lab) => withTokens(lab, 1),
  },
  clients: {
    about: "Token swap and rate limit, 100 clients",
    programs: ["redis-server"],
    prepare: (lab) => withTokens(lab, 100),
  },
  cache: {
    about: "Cache hits",
    target: 1.2,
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
    target: 0.9,
    prepare: () => ({
      setup: (proxy) => (proxy === oneRoute ? {} : { prefixes: ROUTES }),
      // A prime stride, so that neighbours in the table are not asked for one after the other.
      requests: (proxy) =>
        ROUTES.map((_, n) => ({
          path: `${proxy === oneRoute ? "/api" : ROUTES[(n * 7919) % ROUTES.length]}/items/${n}`,
        })),
    }),
  },
  connections: {
    about: "A new connection per request",
    prepare: () => ({ requests: () => [{ path: "/api/items", headers: { Connection: "close" } }] }),
  },
  large: {
    about: "1 MB bodies",
    async prepare(lab) {
      const body = "0123456789".repeat(100_000);
      lab.write("large", body);
      const location = `default_type application/octet-stream; sendfile on; root ${lab.folder}; try_files /large =404;`;
      return { backend: await startBackend(lab, { location }), body: () => body };
    },
  },
  links: {
    about: "JSON with 50 links to rewrite",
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
  tls: {
    about: "HTTP/1.1 over TLS",
    programs: ["openssl"],
    proxies: [nginx, servicegateway, haproxy],
    prepare: withTls,
  },
  http2: {
    about: "HTTP/2 over TLS",
    programs: ["openssl", "h2load"],
    proxies: [nginx, servicegateway, haproxy, caddy],
    prepare: (lab) => ({ ...withTls(lab), load: h2load }),
  },
};
