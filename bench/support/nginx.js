import { findProgram } from "./programs.js";

/** Starts nginx and waits for `readyPath`. `http` and `server` are directives for those blocks. */
export async function startNginx(
  lab,
  { core, http = "", server, readyPath, workers = 1, connections = 1024 },
) {
  const [port] = await lab.freePorts(1);
  const temporaryPaths = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"]
    .map((kind) => `${kind}_temp_path ${kind}-${port};`)
    .join("\n");
  const config = lab.write(
    `nginx-${port}.conf`,
    `daemon off;
    worker_processes ${workers};
    pid nginx-${port}.pid;
    error_log stderr;
    events { worker_connections ${connections}; }
    http {
      access_log off;
      # By default nginx closes a connection after 1000 requests, which would cost it time.
      keepalive_requests 1000000000;
      ${temporaryPaths}
      ${http}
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
