import { execFile, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer, connect as dial } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describeWith, findProgram } from "./installed.js";
import { freePort, listenForTest } from "./ports.js";

/** What Debian puts on the PATH is a wrapper that switches to the system's user and data. */
const DEBIAN_SERVER = "/usr/lib/rabbitmq/bin/rabbitmq-server";
/** Ends its whole process group with the server, or when its input closes, as it does if the tests are killed. */
const SUPERVISOR = 'exec 3<&0; (cat <&3; kill -9 0) & epmd & "$0"; kill -9 0';
const START_MS = 150_000;

export const BROKER_PASSWORD = "broker-s3cret";
export const brokerUri = (port: number) => `amqp://audit:${BROKER_PASSWORD}@127.0.0.1:${port}`;

export const describeWithRabbitMq = (title: string, tests: () => void) =>
  describeWith({ "rabbitmq-server": "rabbitmq-server" }, title, tests);

/** A real RabbitMQ with an epmd of its own, on loopback. It is slow to start: share it, and call `stop`. */
export async function startRabbitMq() {
  const dir = mkdtempSync(join(tmpdir(), "rabbitmq-"));
  const [port, distributionPort, epmdPort] = await Promise.all([freePort(), freePort(), freePort()]);
  const file = (name: string, ...lines: string[]) => {
    writeFileSync(join(dir, name), `${lines.join("\n")}\n`);
    return join(dir, name);
  };
  const env = {
    PATH: process.env.PATH,
    LANG: "C.UTF-8",
    // Erlang makes its cookie here.
    HOME: dir,
    ERL_EPMD_PORT: String(epmdPort),
    ERL_EPMD_ADDRESS: "127.0.0.1",
    ERL_AFLAGS: "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none",
    RABBITMQ_NODENAME: `test-${randomUUID()}@localhost`,
    RABBITMQ_DIST_PORT: String(distributionPort),
    RABBITMQ_MNESIA_BASE: join(dir, "data"),
    RABBITMQ_LOG_BASE: dir,
    RABBITMQ_LOGS: "-",
    RABBITMQ_CONF_ENV_FILE: file("env.conf"),
    RABBITMQ_ADVANCED_CONFIG_FILE: file("advanced.config", "[]."),
    RABBITMQ_ENABLED_PLUGINS_FILE: file("plugins", "[]."),
    RABBITMQ_CONFIG_FILE: file(
      "rabbitmq.conf",
      `listeners.tcp.1 = 127.0.0.1:${port}`,
      "default_user = audit",
      `default_pass = ${BROKER_PASSWORD}`,
    ),
  };
  const program = existsSync(DEBIAN_SERVER) ? DEBIAN_SERVER : (findProgram("rabbitmq-server") as string);
  const server = spawn("sh", ["-c", SUPERVISOR, program], { env, cwd: dir, detached: true });
  const ended = once(server, "close");
  const stop = async () => {
    server.stdin.destroy();
    await ended;
    rmSync(dir, { recursive: true, force: true });
  };

  await new Promise<void>((resolve, reject) => {
    let output = "";
    for (const stream of [server.stdout, server.stderr])
      stream.on("data", (chunk) => {
        output += chunk;
        if (output.includes("Server startup complete")) resolve();
      });
    const fail = () => reject(new Error(`RabbitMQ did not start:\n${output}`));
    server.on("error", reject).on("close", fail);
    setTimeout(fail, START_MS).unref();
  }).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  const rabbitmqctl = (...args: string[]) =>
    promisify(execFile)(join(dirname(program), "rabbitmqctl"), args, { env, cwd: dir });
  return { port, uri: brokerUri(port), rabbitmqctl, stop };
}

export type TestRabbitMq = Awaited<ReturnType<typeof startRabbitMq>>;

/** Stands in front of a broker until the test ends. While `frozen` it swallows what either side sends. */
export async function startRelay(brokerPort: number, port = 0) {
  const state = { frozen: false, swallowed: "" };
  const server = createServer((client) => {
    const broker = dial(brokerPort, "127.0.0.1");
    for (const [from, to] of [
      [client, broker],
      [broker, client],
    ] as const) {
      from.on("data", (bytes) => {
        if (state.frozen) state.swallowed += bytes.toString("latin1");
        else to.write(bytes);
      });
      from.on("error", () => {}).on("close", () => to.destroy());
    }
  });
  const relay = await listenForTest(server, port);
  return Object.assign(state, relay, { uri: brokerUri(relay.port) });
}
