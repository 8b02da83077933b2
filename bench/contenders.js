import { gatewayCommand } from "./gateway.js";
import { startNginx } from "./nginx.js";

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
      const api = {
        routing: { type: "path", path: "/api" },
        backend: { url: `http://127.0.0.1:${backendPort}` },
      };
      const { origin, command } = await gatewayCommand(lab, { applications: { api } });
      return { origin, pid: await lab.serve("proxy", command, `${origin}/api/`) };
    },
  },
];
