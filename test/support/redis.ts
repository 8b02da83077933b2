import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis } from "ioredis";
import { onTestFinished } from "vitest";
import { describeWith, findProgram } from "./installed.js";
import { freePort } from "./ports.js";

export const describeWithRedis = (title: string, tests: () => void) =>
  describeWith({ "redis-server": "redis-server" }, title, tests);

export interface RedisOptions {
  password?: string;
  /** Speaks TLS only. With `caFile` it demands a client certificate. */
  tls?: { certFile: string; keyFile: string; caFile?: string };
  /** More lines of redis.conf. */
  config?: string[];
  sentinel?: boolean;
  /** An RDB file to start from. */
  dump?: string;
  /** For a server that outlives one test: the caller calls `stop`. */
  shared?: boolean;
}

function configOf(port: number, { password, tls, config = [], sentinel }: RedisOptions) {
  const lines = ["bind 127.0.0.1", ...(sentinel ? [] : ['save ""', "repl-diskless-sync-delay 0"])];
  if (password) lines.push(`requirepass ${JSON.stringify(password)}`);
  if (tls) {
    lines.push("port 0", `tls-port ${port}`, `tls-cert-file ${tls.certFile}`, `tls-key-file ${tls.keyFile}`);
    lines.push(tls.caFile ? `tls-ca-cert-file ${tls.caFile}` : "tls-auth-clients no");
  } else lines.push(`port ${port}`);
  return [...lines, ...config].join("\n");
}

/** A real redis-server on loopback, until the end of the test. It keeps nothing over a restart. */
export async function startRedis(options: RedisOptions = {}) {
  const dir = mkdtempSync(join(tmpdir(), "redis-"));
  if (options.dump) copyFileSync(options.dump, join(dir, "dump.rdb"));
  let port = await freePort();
  let child: ChildProcess | undefined;

  const launch = () => {
    const file = join(dir, "redis.conf");
    writeFileSync(file, configOf(port, options));
    const args = [file, ...(options.sentinel ? ["--sentinel"] : [])];
    const server = spawn(findProgram("redis-server") ?? "redis-server", args, { cwd: dir });
    child = server;
    return new Promise<void>((resolve, reject) => {
      let output = "";
      for (const stream of [server.stdout, server.stderr])
        stream.on("data", (chunk) => {
          output += chunk;
          if (/Ready to accept connections|Sentinel ID is/.test(output)) resolve();
        });
      server.on("error", reject).on("close", () => reject(new Error(`redis-server ended:\n${output}`)));
    });
  };
  const kill = async () => {
    if (child?.kill("SIGKILL")) await once(child, "exit");
  };
  let client: Redis | undefined;
  const stop = async () => {
    client?.disconnect();
    await kill();
    rmSync(dir, { recursive: true, force: true });
  };
  if (!options.shared) onTestFinished(stop);
  // Another test may take the port before Redis does.
  await launch().catch(async () => {
    port = await freePort();
    await launch();
  });

  return {
    port,
    address: `127.0.0.1:${port}`,
    /** A plain client (not for TLS), whose commands wait through a restart. */
    get client() {
      const { password } = options;
      client ??= new Redis(port, "127.0.0.1", {
        ...(password && { password }),
        retryStrategy: () => 50,
        maxRetriesPerRequest: null,
      }).on("error", () => {});
      return client;
    },
    /** The kernel still accepts connections, and nothing answers. */
    freeze: () => void child?.kill("SIGSTOP"),
    thaw: () => void child?.kill("SIGCONT"),
    kill,
    /** Empty, on the same port. Kills it first if it runs. */
    restart: () => kill().then(launch),
    stop,
  };
}

export type TestRedis = Awaited<ReturnType<typeof startRedis>>;
