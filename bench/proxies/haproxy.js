import { findProgram } from "../support/programs.js";

export const haproxy = {
  name: "HAProxy",
  programs: ["haproxy"],

  async start(lab, { backendPort, tls }) {
    const [port] = await lab.freePorts(1);
    const config = lab.write(
      "haproxy.cfg",
      `global
        nbthread 1
        maxconn 1024
      defaults
        mode http
        timeout connect 5s
        timeout client 60s
        timeout server 60s
      frontend public
        bind 127.0.0.1:${port}
        ${tls ? `bind 127.0.0.1:${tls.port} ssl crt ${tls.bothFile} alpn h2,http/1.1` : ""}
        use_backend api if { path_beg /api/ }
      backend api
        http-reuse always
        option forwardfor
        http-request set-header X-Forwarded-Host %[req.hdr(host)]
        http-request set-header X-Forwarded-Proto %[ssl_fc,iif(https,http)]
        http-request set-header X-Forwarded-Prefix /api
        http-request set-header X-Request-Id %[uuid]
        http-request set-header Host 127.0.0.1:${backendPort}
        http-request replace-path /api(/.*) \\1
        server one 127.0.0.1:${backendPort}\n`,
    );
    const origin = `http://127.0.0.1:${port}`;
    const command = [findProgram("haproxy"), "-db", "-f", config];
    return { origin, pid: await lab.serve("proxy", command, `${origin}/api/`) };
  },
};
