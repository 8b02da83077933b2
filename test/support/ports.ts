import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** Listens on loopback until the caller closes the server: for `beforeAll`. */
export async function listen(server: Server, wanted = 0) {
  await once(server.listen(wanted, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  return { port, url: `http://127.0.0.1:${port}` };
}

/** A loopback port on which nothing listens. Prefer port 0 where the program can tell which port it got. */
export async function freePort() {
  const server = createServer();
  const { port } = await listen(server);
  await once(server.close(), "close");
  return port;
}

/** Runs any kind of server on loopback until `stop` or the end of the test. Both cut its connections. */
export async function listenForTest(server: Server, port = 0) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });
  const address = await listen(server, port);
  const stop = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve());
      for (const socket of sockets) socket.destroy();
    });
  onTestFinished(stop);
  return { port: address.port, sockets, stop };
}

export const portOf = (url: string) => Number(new URL(url).port);
