import { BlockList, isIP, type Server } from "node:net";
import { networkInterfaces } from "node:os";

/** A port on which the gateway itself listens. Plain data: it can cross a process boundary. */
export interface OwnListener {
  /** The flag or key that sets it, such as `-admin-port`. */
  readonly name: string;
  /** The IP address that it is bound to. */
  readonly address: string;
  readonly port: number;
  /** Set for the ports of proxied traffic. The others serve to manage or watch the gateway. */
  readonly traffic?: true;
}

const open = new Map<Server, OwnListener>();

/** The management ports that this process has open. A server that is closing may still have connections, but takes no more. */
export const ownListeners = (): OwnListener[] =>
  [...open].flatMap(([server, listener]) => (server.listening ? [listener] : []));

export function addOwnListener(server: Server, listener: OwnListener): void {
  open.set(server, listener);
  server.once("close", () => open.delete(server));
}

const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 4 ? "ipv4" : "ipv6");

/** Compares by value, so that `::ffff:127.0.0.1` is `127.0.0.1` and every spelling of an IPv6 address is the same. */
function isAmong(addresses: readonly string[], address: string): boolean {
  const list = new BlockList();
  for (const each of addresses) list.addAddress(each, familyOf(each));
  return list.check(address, familyOf(address));
}

const isUnspecified = (address: string): boolean => isAmong(["0.0.0.0", "::"], address);

function isOfThisMachine(address: string): boolean {
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  if (loopback.check(address, familyOf(address))) return true;
  const assigned = Object.values(networkInterfaces()).flatMap((list = []) => list.map((it) => it.address));
  return isAmong(["::1", ...assigned], address);
}

/** The listener at which a connection to an IP address and port would arrive, if it is one of these. */
export function ownListenerAt(
  listeners: readonly OwnListener[],
  address: string,
  port: number,
): OwnListener | undefined {
  return listeners.find((listener) => {
    if (listener.port !== port || !isIP(address)) return false;
    // The system takes a connection to 0.0.0.0 or :: for one to this machine.
    if (isUnspecified(address)) return true;
    return isUnspecified(listener.address) ? isOfThisMachine(address) : isAmong([listener.address], address);
  });
}
