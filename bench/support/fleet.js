import { once } from "node:events";
import { createServer, get } from "node:http";
import { get as getSecurely } from "node:https";
import { setTimeout as delay } from "node:timers/promises";
import { gatewayCommand } from "./gateway.js";

export const KV_BASE = "bench";

/** The status, headers and body of an answer; status 0 if there was none. */
export const ask = (url, options = {}) =>
  new Promise((resolve) => {
    const failed = (error) => resolve({ status: 0, body: error.message });
    const send = url.startsWith("https:") ? getSecurely : get;
    const request = send(url, { timeout: 5000, ...options }, (answer) => {
      const chunks = [];
      answer.on("data", (chunk) => chunks.push(chunk)).on("error", failed);
      answer.on("end", () => {
        const bytes = Buffer.concat(chunks);
        resolve({ status: answer.statusCode, headers: answer.headers, body: bytes.toString(), bytes });
      });
    });
    request.on("error", failed).on("timeout", () => request.destroy(new Error("timed out")));
  });

/** Asks until an answer passes `test`. */
export async function until(url, test, { everyMs, withinMs, headers }) {
  const deadline = performance.now() + withinMs;
  for (;;) {
    const answer = await ask(url, { headers });
    if (test(answer)) return;
    if (performance.now() > deadline) {
      throw new Error(`after ${withinMs / 1000} s, ${url} still answers ${answer.status} ${answer.body}`);
    }
    await delay(everyMs);
  }
}

export async function eachIndex(from, to, task) {
  let next = from;
  const work = async () => {
    while (next < to) await task(next++);
  };
  await Promise.all(Array.from({ length: 8 }, work));
}

async function registryCommand(lab, [http, dns, server, serf_lan, serf_wan], standIn) {
  if (!process.env.CONSUL_BIN) {
    if (standIn) return standIn.command(http);
    const registry = { address: `127.0.0.1:${http}`, dns_address: `127.0.0.1:${dns}` };
    return (await gatewayCommand(lab, { registry })).command;
  }
  const config = {
    bind_addr: "127.0.0.1",
    client_addr: "127.0.0.1",
    log_level: "error",
    disable_update_check: true,
    ports: { http, dns, server, serf_lan, serf_wan, grpc: -1 },
  };
  return [
    process.env.CONSUL_BIN,
    "agent",
    "-dev",
    "-config-file",
    lab.write("consul.json", JSON.stringify(config)),
  ];
}

/** A registry in another process, and services in it that share one backend. The backend answers with the path. */
export class Fleet {
  size = 0;

  /** `standIn` is `{name, command(port)}`: what runs in place of the embedded registry when there is no Consul. */
  static async start(lab, standIn) {
    const fleet = new Fleet();
    const ports = await lab.freePorts(5);
    fleet.lab = lab;
    fleet.port = ports[0];
    fleet.backend = createServer((request, answer) => answer.end(request.url)).unref();
    await once(fleet.backend.listen(0, "127.0.0.1"), "listening");
    const child = lab.start("load", await registryCommand(lab, ports, standIn));
    const listed = ({ status, body }) => {
      if (child.exitCode !== null) throw new Error(`the registry ended:\n${child.output}`);
      return status === 200 && body.includes("consul");
    };
    await until(`http://127.0.0.1:${fleet.port}/v1/catalog/services`, listed, {
      everyMs: 50,
      withinMs: 30_000,
    });
    console.log(`Registry: ${process.env.CONSUL_BIN ? "Consul" : (standIn?.name ?? "embedded")}`);
    return fleet;
  }

  async put(path, value) {
    const url = `http://127.0.0.1:${this.port}/v1/${path}`;
    const answer = await fetch(url, { method: "PUT", body: JSON.stringify(value) });
    const text = await answer.text();
    if (!answer.ok) throw new Error(`PUT ${url} answered ${answer.status} ${text}`);
  }

  register(number, tags) {
    return this.put("agent/service/register", {
      Name: `service-${number}`,
      Tags: tags,
      Address: "127.0.0.1",
      Port: this.backend.address().port,
      Check: { CheckID: `check-${number}`, TTL: "1h", Status: "passing" },
    });
  }

  /** Each service's tags must publish it under `/service-NUMBER/`. */
  async growTo(size, tagsOf = () => ["gateway"]) {
    await eachIndex(this.size, size, (number) => this.register(number, tagsOf(number)));
    this.size = size;
  }

  /** Starts a gateway that follows the registry, and waits until it serves every service. */
  async startGateway(registryPort = this.port, discovery = {}) {
    const config = { consul: { host: "127.0.0.1", port: registryPort }, discovery };
    const { origin, command } = await gatewayCommand(this.lab, config, { "consul-base": KV_BASE });
    const started = performance.now();
    const child = this.lab.start("proxy", command);
    const served = ({ status }) => {
      if (child.exitCode !== null) throw new Error(`the gateway ended:\n${child.output}`);
      return status === 200;
    };
    await eachIndex(0, this.size, (number) =>
      until(`${origin}/service-${number}/`, served, { everyMs: 25, withinMs: 120_000 }),
    );
    return { origin, child, startMs: performance.now() - started };
  }
}
