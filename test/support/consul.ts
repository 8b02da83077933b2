import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { freePort } from "./ports.js";

/** Tests against a real Consul are defined only where this names its binary. */
export const CONSUL_BIN = process.env.CONSUL_BIN || undefined;

/**
 * A real agent in dev mode, `node-1` in `dc1`, on free loopback ports. It outlasts a test: call `stop`.
 * With `rootToken`, ACLs are on and deny by default. With `connect`, it has a mesh.
 */
export async function startConsul({
  rootToken,
  connect = false,
}: {
  rootToken?: string;
  connect?: boolean;
} = {}) {
  if (!CONSUL_BIN) throw new Error("CONSUL_BIN is not set");
  const ports = new Set<number>();
  while (ports.size < 4) ports.add(await freePort());
  const [http, dns, server, serf] = [...ports] as [number, number, number, number];
  const settings = [
    "disable_update_check=true",
    `ports{http=${http},dns=${dns},server=${server},serf_lan=${serf},serf_wan=-1,grpc=-1}`,
    `connect{enabled=${connect}}`,
  ];
  if (rootToken) {
    settings.push(
      `acl{enabled=true,default_policy="deny",tokens{master="${rootToken}",agent="${rootToken}"}}`,
    );
  }
  const flags = "agent -dev -node node-1 -bind 127.0.0.1 -client 127.0.0.1 -log-level warn".split(" ");
  const child = spawn(CONSUL_BIN, [...flags, ...settings.flatMap((setting) => ["-hcl", setting])]);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (data) => {
      output += data;
    });
  }
  await once(child, "spawn");
  const closed = once(child, "close");
  const stop = async () => {
    child.kill("SIGKILL");
    await closed;
  };

  const url = `http://127.0.0.1:${http}`;
  const listsItself = async () => {
    const headers: Record<string, string> = rootToken ? { "x-consul-token": rootToken } : {};
    const answer = await fetch(`${url}/v1/health/service/consul`, { headers }).catch(() => undefined);
    return (await answer?.text())?.includes("serfHealth");
  };
  const deadline = Date.now() + 45_000;
  while (!(await listsItself())) {
    if (child.exitCode !== null || Date.now() > deadline) {
      await stop();
      throw new Error(`Consul did not start:\n${output}`);
    }
    await delay(50);
  }
  return { url, port: http, dnsPort: dns, stop };
}
