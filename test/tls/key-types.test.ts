import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { ConnectionOptions } from "node:tls";
import { expect, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { startGateway } from "../support/gateway.js";
import { listenForTest } from "../support/ports.js";
import { filesOf, handshake, tlsPorts } from "../support/tls.js";

const VERSIONS = ["TLSv1.2", "TLSv1.3"] as const;
const ONLY = {
  ec: { sigalgs: "ecdsa_secp256r1_sha256" },
  rsa: { sigalgs: "rsa_pss_rsae_sha256:rsa_pkcs1_sha256" },
};

async function serve(pairs: Parameters<typeof filesOf>[0][], workers = 1) {
  const gateway = await startGateway({ tls: { port: 0, certificates: pairs.map(filesOf) } }, { workers });
  return tlsPorts(gateway.output())[0] as number;
}

/** The common name and the type of key of the certificate that is served. */
async function served(port: number, options: ConnectionOptions) {
  const { subject, raw } = (await handshake(port, options)).getPeerCertificate();
  return `${subject.CN} ${new X509Certificate(raw).publicKey.asymmetricKeyType}`;
}

test.each(["ec", "rsa"] as const)("each name gets its own certificate, with %s first", async (first) => {
  const authority = await createAuthority();
  const order = first === "ec" ? ["ec", "rsa"] : ["rsa", "ec"];
  const wanted = order.flatMap((type) => [`${type}.test`, `*.${type}.test`].map((name) => ({ name, type })));
  const pairs = await Promise.all(
    wanted.map(({ name, type }) => authority.issue([name], { rsa: type === "rsa" })),
  );
  const port = await serve(pairs, first === "ec" ? 1 : 2);

  for (const maxVersion of VERSIONS) {
    for (const { name, type } of wanted) {
      expect(await served(port, { servername: name.replace("*", "a"), maxVersion })).toBe(`${name} ${type}`);
    }
    for (const servername of [undefined, "unknown.test"]) {
      expect(await served(port, { servername, maxVersion })).toBe(`${first}.test ${first}`);
    }
  }
});

test("a name with both types of key is served by what the client supports, each with its chain", async () => {
  const authorities = { ec: await createAuthority(), rsa: await createAuthority() };
  const issue = async (name: string, type: "ec" | "rsa", expired = false) => {
    const pair = await authorities[type].issue([name], { rsa: type === "rsa", expired });
    appendFileSync(pair.certFile, `\n${authorities[type].ca}`);
    return pair;
  };
  const port = await serve(
    await Promise.all([
      issue("first.test", "ec"),
      issue("*.shop.test", "rsa"),
      issue("*.shop.test", "ec"),
      issue("first.test", "rsa"),
      issue("moved.test", "ec"),
      issue("moved.test", "rsa", true),
    ]),
  );

  for (const maxVersion of VERSIONS) {
    for (const type of ["ec", "rsa"] as const) {
      const client = { maxVersion, ...ONLY[type] };
      expect(await served(port, { ...client, servername: "first.test" })).toBe(`first.test ${type}`);
      expect(await served(port, client)).toBe(`first.test ${type}`);
      const socket = await handshake(port, { ...client, servername: "a.shop.test" });
      const { subject, issuerCertificate } = socket.getPeerCertificate(true);
      expect(subject.CN).toBe("*.shop.test");
      expect(issuerCertificate.fingerprint256).toBe(new X509Certificate(authorities[type].ca).fingerprint256);
    }
    expect(await served(port, { servername: "moved.test", maxVersion })).toBe("moved.test ec");
  }
});

test("the name is found in a ClientHello that comes in pieces, and what is none is refused", async () => {
  const authority = await createAuthority();
  const port = await serve([
    await authority.issue(["a.test"]),
    await authority.issue(["b.test"], { rsa: true }),
  ]);

  // It cuts the client's first record into records of three bytes, and sends each in two writes.
  const relay = createServer(async (client) => {
    const gateway = connect({ port, host: "127.0.0.1", noDelay: true });
    for (const socket of [client, gateway]) socket.on("error", () => {});
    const [record] = (await once(client, "data")) as [Buffer];
    for (let at = 5; at < record.length; at += 3) {
      const fragment = record.subarray(at, at + 3);
      gateway.write(record.subarray(0, 3));
      await nextTurn();
      gateway.write(Buffer.concat([Uint8Array.of(0, fragment.length), fragment]));
    }
    client.pipe(gateway).pipe(client);
  });
  expect(await served((await listenForTest(relay)).port, { servername: "b.test" })).toBe("b.test rsa");

  const shortHello = "\x16\x03\x01\x00\x06\x01\x00\x00\x02\x03\x03";
  const endlessHello = `\x16\x03\x01\x40\x00\x01${"\xff".repeat(0x3fff)}`.repeat(5);
  for (const bytes of ["GET / HTTP/1.1\r\n\r\n", shortHello, endlessHello]) {
    const socket = connect(port, "127.0.0.1").on("error", () => {});
    socket.resume().write(bytes, "latin1");
    await expect.poll(() => socket.destroyed, { timeout: 8000 }).toBe(true);
  }
  expect(await served(port, { servername: "a.test" })).toBe("a.test ec");
});
