import { ask } from "./fleet.js";
import { startNginx } from "./nginx.js";

function jsonBody(bytes) {
  const items = Array.from({ length: 16 }, (_, id) => ({
    id,
    name: `item ${id}`,
    price: 9.5,
    stocked: true,
  }));
  const bare = JSON.stringify({ items, note: "" });
  return JSON.stringify({ items, note: "x".repeat(bytes - bare.length) });
}

export const BODY = jsonBody(1024);

/** An nginx on the load core. Its directives go into `http`, `server` and the `location` that answers. */
export async function startBackend(lab, { http, server = "", location = `return 200 '${BODY}';` } = {}) {
  const { origin, port } = await startNginx(lab, {
    core: "load",
    readyPath: "/status",
    http,
    server: `default_type application/json;
      location = /status { stub_status; }
      location / { ${location} }
      ${server}`,
  });
  const served = async () => Number(/^ \d+ \d+ (\d+)/m.exec((await ask(`${origin}/status`)).body)[1]);
  return { port, served };
}
