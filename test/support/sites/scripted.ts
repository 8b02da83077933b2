import { afterAll, beforeAll, onTestFinished, test } from "vitest";
import { connectRaw, ok, type RawBackend, requestHead, startRawBackend, type Wire } from "../raw.js";
import { type SharedGateway, startSharedGateway } from "../shared-gateway.js";

export interface Scene {
  /** The prefix under which `backend` is published. */
  at: string;
  backend: RawBackend;
  /** A connection to the gateway. */
  client: Wire;
  /** Opens another one. */
  connect(options?: { allowHalfOpen?: boolean }): Promise<Wire>;
}

/**
 * Returns a `test` whose script plays both the client and the backend of the real command. The tests share one
 * gateway, but each has an application and a backend of its own, so no pool or health mark carries over.
 */
export function scriptedTests(config: object = {}) {
  const backendSettings: object[] = [];
  let backends: RawBackend[] = [];
  let gateway: SharedGateway;

  beforeAll(async () => {
    backends = await Promise.all(backendSettings.map(() => startRawBackend()));
    const applications = backends.map(({ url }, index) => [
      `app${index}`,
      { routing: { type: "path", path: `/app${index}` }, backend: { url, ...backendSettings[index] } },
    ]);
    gateway = await startSharedGateway({ ...config, applications: Object.fromEntries(applications) });
  });
  afterAll(async () => {
    await Promise.all(backends.map((backend) => backend.close()));
    await gateway?.stop();
  });

  const connect: Scene["connect"] = async (options) => {
    const wire = await connectRaw(gateway.port, options);
    onTestFinished(() => void wire.socket.destroy());
    return wire;
  };

  return (title: string, script: (scene: Scene) => Promise<void>, settings: object = {}) => {
    const index = backendSettings.push(settings) - 1;
    test(title, async () => {
      await script({ at: `/app${index}`, backend: backends[index], client: await connect(), connect });
    });
  };
}

/** Sends `request`, has the backend send `answer`, and returns both as they arrived. */
export async function roundTrip({ client, backend }: Scene, request: string, answer = ok("fine")) {
  client.send(request);
  const [received, answered] = await Promise.all([backend.answer(answer), client.readMessage()]);
  return { received, answered };
}

/** Sends a GET, and returns the backend's end of the connection with that request read. */
export async function pendingGet({ at, client, backend }: Scene, ...fields: string[]) {
  client.send(requestHead(`GET ${at}/`, ...fields));
  const upstream = await backend.next();
  await upstream.readHead();
  return upstream;
}

/** The request line that reaches the backend next, once a new client asks for `/probe`. */
export async function nextAtBackend(scene: Scene) {
  const client = await scene.connect();
  return (await roundTrip({ ...scene, client }, requestHead(`GET ${scene.at}/probe`))).received.line;
}

export const PROBE = "GET /probe HTTP/1.1";
