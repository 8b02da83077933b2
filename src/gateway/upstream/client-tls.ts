import { createHash, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import type { Backend } from "../../config/schema.js";
import { clientContext } from "../../util/authorities.js";
import { messageOf } from "../../util/log.js";

type BackendTls = NonNullable<Backend["tls"]>;

/** One `backend.tls` setting, with its files read. */
export interface ClientTls {
  /**
   * A hash of the settings and of the files' content. Connections are shared only under the same key, so a changed
   * file leads to new connections.
   */
  readonly key: string;
  /** The certificate may bear one of `aliases` in place of `hostname`. A `server_name` replaces them all. */
  optionsFor(hostname: string, aliases?: readonly string[]): ConnectionOptions;
}

/** With `keepSystem`, `ca_file` adds to the authorities of Node.js and of the system. */
export function loadClientTls(settings: BackendTls, keepSystem = false): ClientTls | Error {
  try {
    const ca = read(settings, "ca_file");
    const cert = read(settings, "cert_file");
    const key = read(settings, "key_file");
    // OpenSSL would take any text for an empty list of authorities, and each handshake would fail obscurely.
    if (ca !== undefined)
      explained(`ca_file ${settings.ca_file} holds no PEM certificate`, () => new X509Certificate(ca));
    const secureContext = explained(
      `cert_file ${settings.cert_file} and key_file ${settings.key_file} are no usable pair`,
      () => clientContext({ ca, keepSystem, cert, key }),
    );
    return {
      key: createHash("sha256")
        .update(JSON.stringify([settings, keepSystem, ca, cert, key]))
        .digest("base64"),
      optionsFor(hostname, aliases = []) {
        const host = (settings.server_name ?? hostname).replace(/^\[|[\].]$/g, "");
        const others = settings.server_name === undefined ? aliases : [];
        return {
          secureContext,
          rejectUnauthorized: !settings.insecure_skip_verify,
          // SNI carries no address (RFC 6066, 3), and as `host` it would also decide where the connection goes.
          ...(!isIP(host) && { host, servername: host }),
          checkServerIdentity: (_, certificate) =>
            others.some((name) => checkServerIdentity(name, certificate) === undefined)
              ? undefined
              : checkServerIdentity(host, certificate),
        };
      },
    };
  } catch (error) {
    return new Error(messageOf(error));
  }
}

function read(settings: BackendTls, key: "ca_file" | "cert_file" | "key_file"): string | undefined {
  const path = settings[key];
  if (path === undefined) return undefined;
  return explained(`${key} ${path} cannot be read`, () => {
    const text = readFileSync(path, "utf8");
    // Node would take an empty string for no setting at all.
    if (text === "") throw new Error("it is empty");
    return text;
  });
}

function explained<T>(problem: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new Error(`backend.tls.${problem} (${messageOf(error)})`);
  }
}
