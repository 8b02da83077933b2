import { Redis } from "ioredis";

/** A Redis on the load core. `usage` reads its totals, less the connection that asks. */
export async function startRedis(lab) {
  const [port] = await lab.freePorts(1);
  const flags = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", lab.folder];
  const child = lab.start("load", ["redis-server", ...flags]);
  await new Promise((resolve, reject) => {
    child.stdout.on("data", () => child.output.includes("Ready to accept") && resolve());
    child.on("exit", () => reject(new Error(`Redis ended:\n${child.output}`)));
  });
  async function usage() {
    const client = new Redis(port, "127.0.0.1", { enableReadyCheck: false, disableClientInfo: true });
    const info = await client.info().finally(() => client.disconnect());
    const read = (name) => Number(new RegExp(`^${name}:(\\S+)`, "m").exec(info)[1]);
    return {
      connections: read("connected_clients") - 1,
      commands: read("total_commands_processed"),
      cpuMs: (read("used_cpu_sys") + read("used_cpu_user")) * 1000,
    };
  }
  return { address: `127.0.0.1:${port}`, usage };
}
