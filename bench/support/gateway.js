import { join } from "node:path";

export const COMMAND = process.env.SERVICEGATEWAY_BIN ?? join(import.meta.dirname, "../../dist/cli/main.js");

/** The command line of a gateway with one worker, free ports and a data directory of its own. */
export async function gatewayCommand(lab, config, moreFlags = {}, build = COMMAND) {
  const [port, adminPort, monitorPort] = await lab.freePorts(3);
  const flags = Object.entries({
    config: lab.write(`servicegateway-${port}.json`, JSON.stringify(config)),
    workers: 1,
    addr: "127.0.0.1",
    port,
    "admin-port": adminPort,
    "monitor-addr": "127.0.0.1",
    "monitor-port": monitorPort,
    "data-dir": join(lab.folder, `data-${port}`),
    ...moreFlags,
  }).map(([flag, value]) => `-${flag}=${value}`);
  const adminUrl = `http://127.0.0.1:${adminPort}`;
  return { origin: `http://127.0.0.1:${port}`, adminUrl, command: [process.execPath, build, ...flags] };
}
