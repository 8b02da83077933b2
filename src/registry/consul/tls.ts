import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import type { AgentOptions } from "node:https";
import { isIP } from "node:net";
import { join } from "node:path";
import { checkServerIdentity } from "node:tls";
import { clientContext } from "../../util/authorities.js";
import { messageOf } from "../../util/log.js";
import type { ConsulTls } from "./settings.js";

/** Reads the TLS files, and throws if one cannot be read or is not valid. */
export function tlsOptions(tls: ConsulTls): AgentOptions {
  const { certFile, keyFile, serverName } = tls;
  const ca = readAuthorities(tls);
  const secureContext = explained(`the certificate ${certFile} with the key ${keyFile}`, () =>
    clientContext({
      ca,
      cert: certFile && readFileSync(certFile),
      key: keyFile && readFileSync(keyFile),
    }),
  );
  return {
    secureContext,
    rejectUnauthorized: tls.verify,
    ...(serverName && {
      // RFC 6066 §3: SNI carries no addresses.
      servername: isIP(serverName) ? "" : serverName,
      checkServerIdentity: (_host, certificate) => checkServerIdentity(serverName, certificate),
    }),
  };
}

function readAuthorities({ caFile, caPath }: ConsulTls): string | undefined {
  const source = caFile ?? caPath;
  if (!source) return undefined;
  return explained(`the authorities in ${source}`, () => {
    const pem = (caFile ? [caFile] : filesUnder(source)).map((file) => readFileSync(file, "utf8")).join("\n");
    // Node accepts any text as a CA, and then trusts no server without saying why. Parsing it gives a clear error.
    new X509Certificate(pem);
    return pem;
  });
}

function filesUnder(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());
}

function explained<T>(what: string, load: () => T): T {
  try {
    return load();
  } catch (error) {
    throw new Error(`cannot use ${what} for Consul: ${messageOf(error)}`);
  }
}
