import { join } from "node:path";
import { startNginx } from "./nginx.js";

const COMMAND = process.env.SERVICEGATEWAY_BIN ?? join(import.meta.dirname, "../dist/cli/main.js");

/**
 * The proxies to measure; ratios are to the first. `start` publishes the backend under /api on the proxy's
 * core and returns `{origin, pid}`. A job that sets `streaming` sends bodies too large to store.
 */
export const contenders = [
  {
    name: "nginx",
    programs: ["nginx"],
    start: (lab, { backendPort, streaming }) =>
      startNginx(lab, {
        core: "proxy",
        readyPath: "/api/",
        upstream: `upstream backend {
          server 127.0.0.1:${backendPort};
          keepalive 128;
          keepalive_requests 1000000000;
        }`,
        server: `location /api/ {
          proxy_pass http://backend/;
          proxy_http_version 1.1;
          proxy_set_header Connection "";
          proxy_set_header Host 127.0.0.1:${backendPort};
          proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
          proxy_set_header X-Forwarded-Host $http_host;
          proxy_set_header X-Forwarded-Proto $scheme;
          proxy_set_header X-Forwarded-Prefix /api;
          proxy_set_header X-Request-Id $request_id;
          ${streaming ? "client_max_body_size 0; proxy_request_buffering off; proxy_buffering off;" : ""}
        }`,
      }),
  },
  {
    name: "servicegateway",
    programs: [],
    async start(lab, { backendPort }) {
      const [port, adminPort, monitorPort] = await lab.freePorts(3);
      const api = {
        routing: { type: "path", path: "/api" },
        backend: { url: `http://127.0.0.1:${backendPort}` },
      };
      const flags = Object.entries({
        config: lab.write("servicegateway.json", JSON.stringify({ applications: { api } })),
        workers: 1,
        addr: "127.0.0.1",
        port,
        "admin-port": adminPort,
        "monitor-addr": "127.0.0.1",
        "monitor-port": monitorPort,
        "data-dir": join(lab.folder, "data"),
      }).map(([flag, value]) => `-${flag}=${value}`);
      const origin = `http://127.0.0.1:${port}`;
      return {
        origin,
        pid: await lab.serve("proxy", [process.execPath, COMMAND, ...flags], `${origin}/api/`),
      };
    },
  },
];
