import { findProgram } from "./programs.js";

/** Starts nginx with one worker. `upstream` and `server` are directives; `readyPath` must answer 200. */
export async function startNginx(lab, { core, upstream = "", server, readyPath }) {
  const [port] = await lab.freePorts(1);
  const temporaryPaths = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"]
    .map((kind) => `${kind}_temp_path ${kind}-${port};`)
    .join("\n");
  const config = lab.write(
    `nginx-${port}.conf`,
    `daemon off;
    worker_processes 1;
    pid nginx-${port}.pid;
    error_log stderr;
    events { worker_connections 1024; }
    http {
      access_log off;
      # By default nginx closes a connection after 1000 requests, which would cost it time.
      keepalive_requests 1000000000;
      ${temporaryPaths}
      ${upstream}
      server {
        listen 127.0.0.1:${port};
        ${server}
      }
    }`,
  );
  const origin = `http://127.0.0.1:${port}`;
  const command = [findProgram("nginx"), "-p", lab.folder, "-c", config];
  return { origin, port, pid: await lab.serve(core, command, origin + readyPath) };
}
