import type { Socket } from "node:net";
import { descriptorLimit } from "./descriptors.js";
import type { Log } from "./log.js";
import { throttled } from "./throttle.js";

export type ListenerKind = "proxy" | "admin" | "monitor" | "registry" | "dns";

/** The connections that this process has closed unserved since it started, for want of room. */
export const refusedConnections = new Map<ListenerKind, number>();

/** Closes a connection for which there is no room. `cause` says what is full. */
export type Refuse = (socket: Socket, cause: string) => void;

export function refuser(kind: ListenerKind, log: Log): Refuse {
  const warn = throttled((message) => log.warn(message));
  refusedConnections.set(kind, refusedConnections.get(kind) ?? 0);
  return (socket, cause) => {
    socket.destroy();
    refusedConnections.set(kind, (refusedConnections.get(kind) ?? 0) + 1);
    warn(`refused a connection to the ${kind} port: ${cause} (ulimit -n is ${descriptorLimit()})`);
  };
}
