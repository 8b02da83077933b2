import { once } from "node:events";
import { connect, isIPv6 } from "node:net";
import type { CheckResult, TcpProbe } from "../storage/shapes.js";

export async function probeTcp({ host, port }: TcpProbe, signal: AbortSignal): Promise<CheckResult> {
  const socket = connect({ host, port });
  try {
    await once(socket, "connect", { signal });
  } finally {
    socket.destroy();
  }
  return { status: "passing", output: `TCP connect ${isIPv6(host) ? `[${host}]` : host}:${port}: Success` };
}
