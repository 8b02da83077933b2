import { constants, X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createSecureContext, createServer, type SecureContext, type Server, type TLSSocket } from "node:tls";

/** As PEM text. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface TlsSecrets {
  /** At least one. The first serves clients that ask for no name, or for an unknown one. */
  readonly certificates: readonly KeyPair[];
  /** 48 bytes in base64. All workers share them, so that a session resumes with any of them. */
  readonly ticketKeys: string;
}

const HANDSHAKE_MS = 10_000;
const SESSION_SECONDS = 3600;
const POLICY = {
  minVersion: "TLSv1.2",
  honorCipherOrder: true,
  secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  sessionIdContext: "servicegateway",
  sessionTimeout: SESSION_SECONDS,
} as const;

/** Does the handshakes for one set of certificates. Its connections outlive it. */
export class TlsTerminator {
  readonly #server: Server;
  /** By name in lower case, wildcards as written. */
  readonly #contexts = new Map<string, SecureContext>();

  constructor({ certificates, ticketKeys }: TlsSecrets, onSecure: (socket: TLSSocket) => void) {
    for (const pair of certificates) {
      const context = createSecureContext({ ...POLICY, ...pair });
      for (const name of namesOf(pair)) if (!this.#contexts.has(name)) this.#contexts.set(name, context);
    }
    const first = certificates[0];
    this.#server = createServer(
      {
        ...POLICY,
        ...first,
        ticketKeys: Buffer.from(ticketKeys, "base64"),
        handshakeTimeout: HANDSHAKE_MS,
        ALPNProtocols: ["h2", "http/1.1", "http/1.0"],
        SNICallback: (name, done) => done(null, this.#contextFor(name)),
      },
      (socket) => {
        socket.allowHalfOpen = true;
        onSecure(socket);
      },
    );
    this.#server.on("tlsClientError", (_error, socket) => socket.destroy());
  }

  accept(socket: Socket): void {
    // A client that closes within the handshake has nothing more to hear.
    socket.allowHalfOpen = false;
    socket.on("error", () => socket.destroy());
    this.#server.emit("connection", socket);
  }

  /** RFC 9525, 6.3: a wildcard stands for exactly one label. */
  #contextFor(serverName: string): SecureContext | undefined {
    const name = serverName.toLowerCase().replace(/\.$/, "");
    return this.#contexts.get(name) ?? this.#contexts.get(name.replace(/^[^.]+/, "*"));
  }
}

/** The common name counts only in a certificate without DNS names. */
function namesOf({ cert }: KeyPair): string[] {
  const { subjectAltName = "", subject = "" } = new X509Certificate(cert);
  const valuesOf = (entries: string[], prefix: string): string[] =>
    entries.filter((it) => it.startsWith(prefix)).map((it) => it.slice(prefix.length).toLowerCase());
  const names = valuesOf(subjectAltName.split(", "), "DNS:");
  return names.length > 0 ? names : valuesOf(subject.split("\n"), "CN=");
}
