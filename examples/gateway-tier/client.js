// Calls a tier that it finds by DNS, again and again. Usage: node client.js NAME DNS_SERVER
import { Resolver } from "node:dns/promises";
import { setTimeout as sleep } from "node:timers/promises";

const [name, dnsServer] = process.argv.slice(2);
const resolver = new Resolver({ timeout: 1000, tries: 3 });
resolver.setServers([dnsServer]);

async function ask({ name: target, port }) {
  const [address] = await resolver.resolve4(target);
  const response = await fetch(`http://${address}:${port}/`, { signal: AbortSignal.timeout(5000) });
  const body = await response.text();
  if (!response.ok) throw new Error(`status ${response.status}`);
  return `port ${port} answered: ${body.trim()}`;
}

/** DNS lists a dead gateway until its next check, so try each. That is safe for GET, but not for POST. */
async function askAny() {
  // The registry shuffles its answers, which spreads the load.
  for (const gateway of await resolver.resolveSrv(name)) {
    try {
      return await ask(gateway);
    } catch (error) {
      console.log(`client: skipping port ${gateway.port}: ${error.cause?.code ?? error.message}`);
    }
  }
  throw new Error("no gateway answered");
}

for (;;) {
  console.log(`client: ${await askAny().catch((error) => `failed: ${error.message}`)}`);
  await sleep(Number(process.env.PAUSE_MS ?? 500));
}
