import { startNginx } from "../support/nginx.js";

export const nginx = {
  name: "nginx",
  programs: ["nginx"],

  async start(
    lab,
    { backendPort, prefixes = ["/api"], core = "proxy", workers, streaming, tls, nginx = {} },
  ) {
    const location = (prefix) => `location ${prefix}/ {
      proxy_pass http://backend/;
      proxy_http_version 1.1;
      proxy_set_header Connection "${nginx.upgrade ? "upgrade" : ""}";
      proxy_set_header Host 127.0.0.1:${backendPort};
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      proxy_set_header X-Forwarded-Host $http_host;
      proxy_set_header X-Forwarded-Proto $scheme;
      proxy_set_header X-Forwarded-Prefix ${prefix};
      proxy_set_header X-Request-Id $request_id;
      ${nginx.upgrade ? "proxy_set_header Upgrade $http_upgrade;" : ""}
      ${streaming ? "client_max_body_size 0; proxy_request_buffering off; proxy_buffering off;" : ""}
      ${nginx.location ?? ""}
    }`;
    const secure =
      tls &&
      `listen 127.0.0.1:${tls.port} ssl http2;
      ssl_protocols TLSv1.2 TLSv1.3;
      ssl_certificate ${tls.certFile};
      ssl_certificate_key ${tls.keyFile};`;
    return startNginx(lab, {
      core,
      workers,
      connections: nginx.connections,
      readyPath: "/api/",
      http: `upstream backend {
        server 127.0.0.1:${backendPort};
        keepalive 128;
        keepalive_requests 1000000000;
      }
      ${nginx.http ?? ""}`,
      server: [secure, nginx.server, ...prefixes.map(location)].join("\n"),
    });
  },
};
