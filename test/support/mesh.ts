import { createCipheriv, createHmac } from "node:crypto";
import type { ServerResponse } from "node:http";
import { connect, createServer, type Socket } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { createAuthority } from "./certificates.js";
import { listenForTest } from "./ports.js";
import { answerAsConsul, startRegistryProxy } from "./registry-proxy.js";

export const TRUST_DOMAIN = "11111111-2222-3333-4444-555555555555.consul";
export const uriOf = (service: string, dc = "dc1") =>
  `spiffe://${TRUST_DOMAIN}/ns/default/dc/${dc}/svc/${service}`;

interface MeshInstance {
  service: string;
  id?: string;
  dc?: string;
  tags?: string[];
  meta?: Record<string, string>;
  /** The service's own, on which the gateway must never call. */
  port?: number;
  native?: boolean;
  /** Its answers have only the fields that nothing could do without. */
  sparse?: boolean;
  sidecar?: { port: number; tags?: string[]; status?: string; standalone?: boolean };
}

function entriesOf({
  service,
  id = service,
  dc = "dc1",
  tags = [],
  meta = {},
  port = 1,
  native,
  sparse,
  sidecar,
}: MeshInstance) {
  const entry = (
    Service: { ID: string; Service: string; Tags: string[]; [key: string]: unknown },
    Status: string,
  ) => ({
    Node: { Node: "node-1", Address: "127.0.0.1", Datacenter: sparse ? undefined : dc },
    Service: { Address: "", Meta: meta, ...Service },
    Checks: [
      {
        Node: "node-1",
        CheckID: sparse ? undefined : Service.ID,
        Name: "alias",
        ServiceID: Service.ID,
        ServiceName: Service.Service,
        Status,
      },
    ],
  });
  const own = entry(
    { ID: id, Service: service, Tags: tags, Port: port, Connect: { Native: native } },
    "passing",
  );
  if (!sidecar) return [{ ...own, reaches: native ? service : undefined }];
  const proxy = {
    Kind: "connect-proxy",
    ID: `${id}-sidecar-proxy`,
    Service: `${service}-sidecar-proxy`,
    Tags: sparse ? [] : (sidecar.tags ?? tags),
    Port: sidecar.port,
    Proxy: sparse
      ? undefined
      : { DestinationServiceName: service, DestinationServiceID: sidecar.standalone ? undefined : id },
  };
  return [
    { ...own, reaches: undefined },
    { ...entry(proxy, sidecar.status ?? "passing"), reaches: service },
  ];
}

/** A TLS 1.3 record with the alert "bad certificate", as the first that a server protects with `secret`. */
function refusalRecord(secret: Buffer) {
  const expand = (label: string, length: number) => {
    const info = [Buffer.of(0, length, 6 + label.length), Buffer.from(`tls13 ${label}`), Buffer.of(0, 1)];
    return createHmac("sha256", secret).update(Buffer.concat(info)).digest().subarray(0, length);
  };
  const head = Buffer.of(23, 3, 3, 0, 19);
  const cipher = createCipheriv("aes-128-gcm", expand("key", 16), expand("iv", 12)).setAAD(head);
  return Buffer.concat([head, cipher.update(Buffer.of(2, 42, 21)), cipher.final(), cipher.getAuthTag()]);
}

/** A Consul agent with a mesh: real certificates, blocking queries, and the faults of `startRegistryProxy`. */
export async function startMesh() {
  const agent = await startRegistryProxy();
  const authorities = [await createAuthority()];
  let active = authorities[0] as (typeof authorities)[number];
  let crossSigned = "";
  let index = 1;
  let instances: MeshInstance[] = [];
  const leaves = new Map<string, ReturnType<typeof issue>>();
  const waiting = new Set<() => void>();
  const renewals: (() => Promise<void>)[] = [];
  const roots = () => authorities.map(({ ca }) => ca);
  const changed = () => {
    index++;
    for (const wake of [...waiting]) wake();
  };
  async function issue(uris: string[], authority = active) {
    const { cert, key } = await authority.issue(uris);
    return { cert: `${cert}\n${authority === active ? crossSigned : ""}`, key };
  }

  async function read(path: string, dc: string): Promise<unknown> {
    const name = path.split("/").at(-1) ?? "";
    const entries = instances.filter((it) => (it.dc ?? "dc1") === dc).flatMap(entriesOf);
    if (path.endsWith("ca/roots"))
      return { TrustDomain: TRUST_DOMAIN, Roots: roots().map((RootCert) => ({ RootCert })) };
    if (path.includes("ca/leaf/")) {
      const leaf = leaves.get(name) ?? issue([uriOf(name)]);
      leaves.set(name, leaf);
      return { CertPEM: (await leaf).cert, PrivateKeyPEM: (await leaf).key };
    }
    if (path.includes("health/connect/")) return entries.filter(({ reaches }) => reaches === name);
    if (path.includes("health/service/")) return entries.filter(({ Service }) => Service.Service === name);
    if (path.endsWith("health/state/any")) return entries.flatMap(({ Checks }) => Checks);
    if (path.endsWith("catalog/nodes")) return entries.slice(0, 1).map(({ Node }) => Node);
    if (path.includes("catalog/node/")) {
      return {
        Node: entries[0]?.Node,
        Services: Object.fromEntries(entries.map(({ Service }) => [Service.ID, Service])),
      };
    }
    if (!path.endsWith("catalog/services")) return [];
    const tagsOf = (service: string) =>
      entries.flatMap(({ Service }) => (Service.Service === service ? Service.Tags : []));
    return Object.fromEntries(
      entries.map(({ Service }) => [Service.Service, [...new Set(tagsOf(Service.Service))]]),
    );
  }
  const serve = (target: string, response: ServerResponse) => {
    const { pathname, searchParams } = new URL(target, agent.url);
    const answer = async () => {
      waiting.delete(answer);
      const at = index;
      const value = await read(pathname, searchParams.get("dc") ?? "dc1");
      if (!response.headersSent) answerAsConsul(response, value, at);
    };
    if (Number(searchParams.get("index")) < index) void answer();
    else waiting.add(answer);
    response.on("close", () => waiting.delete(answer));
  };
  const heal = () => {
    agent.heal();
    agent.script("/", (request, response) => serve(request.url ?? "", response));
  };
  heal();

  return {
    agent,
    heal,
    consul: { host: "127.0.0.1", port: agent.port },
    leafOf: (service: string) => leaves.get(service),
    /** Replaces all instances. */
    register(...all: MeshInstance[]) {
      instances = all;
      changed();
    },
    /** Adds a new authority that the old one cross-signs, as Consul does. Sidecars change to it first. */
    async rotate() {
      const next = await createAuthority();
      crossSigned = await next.crossSignedBy(active);
      active = next;
      authorities.push(next);
      for (const renew of renewals) await renew();
      leaves.clear();
      changed();
    },
    async dropOldRoots() {
      authorities.splice(0, authorities.length - 1);
      for (const renew of renewals) await renew();
      changed();
    },
    /**
     * Ends mutual TLS and passes the bytes to `target`. It denies as Consul's own proxy does, with an alert after the
     * client's handshake is over, or as Envoy does, by hanging up.
     */
    async startSidecar(uris: string | string[], target: number, authority?: typeof active) {
      const state = { denies: "" as "" | "alert" | "hangup" };
      const clients: { uri: string | undefined; issuer: string; sni: unknown; resumed: boolean }[] = [];
      const secrets = new Map<string, Buffer>();
      const ciphers = "TLS_AES_128_GCM_SHA256";
      const join = (one: Socket, other: Socket) => {
        one
          .on("error", () => other.destroy())
          .pipe(other)
          .on("error", () => one.destroy())
          .pipe(one);
      };
      const inner = createTlsServer({ requestCert: true, allowHalfOpen: true }, (socket) => {
        const { subjectaltname, issuer } = socket.getPeerCertificate();
        clients.push({
          uri: subjectaltname,
          issuer: `CN=${issuer.CN}`,
          sni: socket.servername,
          resumed: socket.isSessionReused(),
        });
        if (state.denies) socket.on("error", () => {}).end();
        else join(socket, connect({ host: "127.0.0.1", port: target, allowHalfOpen: true }));
      });
      inner.on("keylog", (line) => {
        const [label, random = "", secret = ""] = String(line).trim().split(" ");
        if (label === "SERVER_TRAFFIC_SECRET_0") secrets.set(random, Buffer.from(secret, "hex"));
      });
      const renew = async () =>
        inner.setSecureContext({ ...(await issue([uris].flat(), authority)), ca: roots(), ciphers });
      renewals.push(renew);
      await renew();
      const { port: innerPort } = await listenForTest(inner);
      const front = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
        const server = connect({ host: "127.0.0.1", port: innerPort, allowHalfOpen: true, noDelay: true });
        if (state.denies !== "alert") return join(client, server);
        server.on("error", () => {}).pipe(client);
        client
          .on("error", () => {})
          .once("data", (hello: Buffer) => {
            server.write(hello);
            client.once("data", () =>
              client.end(refusalRecord(secrets.get(hello.toString("hex", 11, 43)) as Buffer)),
            );
          });
      });
      const { port, sockets } = await listenForTest(front);
      return { port, sockets, clients, state };
    },
    issuer: () => active.signer.issuer,
    credentialsOf: async (service: string) => ({
      service,
      trustDomain: TRUST_DOMAIN,
      datacenter: "dc1",
      roots: roots(),
      ...(await issue([uriOf(service)])),
    }),
  };
}
