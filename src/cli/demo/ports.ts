import { createSocket } from "node:dgram";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";

/** Gives the port if it is free on loopback for both TCP and UDP. With 0, the kernel chooses. */
async function probe(wanted: number): Promise<number> {
  const tcp = createServer();
  const udp = createSocket("udp4");
  try {
    await once(tcp.listen(wanted, "127.0.0.1"), "listening");
    const { port } = tcp.address() as AddressInfo;
    await once(udp.bind(port, "127.0.0.1"), "listening");
    return port;
  } finally {
    await Promise.all([once(tcp.close(), "close"), once(udp.close(), "close")]);
  }
}

/** The registry's ports go into the configuration file, so they are settled before anything listens. */
export async function registryAddress(chosen: number | undefined, usual: number): Promise<string> {
  const anyFree = (): Promise<number> => probe(0).catch(() => probe(0));
  const port = chosen === undefined ? await probe(usual).catch(anyFree) : chosen || (await anyFree());
  return `127.0.0.1:${port}`;
}
