import { join } from "node:path";

export const fastify = {
  name: "@fastify/http-proxy",
  programs: [],
  packages: ["fastify", "@fastify/http-proxy"],

  async start(lab, { backendPort }) {
    const [port] = await lab.freePorts(1);
    const origin = `http://127.0.0.1:${port}`;
    const command = [process.execPath, join(import.meta.dirname, "fastify-server.js"), port, backendPort];
    return { origin, pid: await lab.serve("proxy", command, `${origin}/api/`) };
  },
};
