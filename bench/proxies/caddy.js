export const caddy = {
  name: "Caddy",
  programs: ["caddy"],

  async start(lab, { backendPort, tls }) {
    const [port] = await lab.freePorts(1);
    const origin = `http://127.0.0.1:${port}`;
    const site = (address, more = "") => `${address} {
      bind 127.0.0.1
      ${more}
      handle_path /api/* {
        reverse_proxy 127.0.0.1:${backendPort} {
          header_up Host {upstream_hostport}
          header_up X-Forwarded-Prefix /api
          header_up X-Request-Id {http.request.uuid}
          transport http {
            keepalive_idle_conns_per_host 128
          }
        }
      }
    }`;
    const config = lab.write(
      "Caddyfile",
      `{
        admin off
        auto_https off
        servers {
          protocols h1 h2
        }
      }
      ${site(origin)}
      ${tls ? site(`https://:${tls.port}`, `tls ${tls.certFile} ${tls.keyFile}`) : ""}\n`,
    );
    const environment = ["GOMAXPROCS=1", `XDG_DATA_HOME=${lab.folder}`, `XDG_CONFIG_HOME=${lab.folder}`];
    const command = ["env", ...environment, "caddy", "run", "--adapter", "caddyfile", "--config", config];
    return { origin, pid: await lab.serve("proxy", command, `${origin}/api/`) };
  },
};
