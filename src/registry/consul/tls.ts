import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import type { AgentOptions } from "node:https";
import { isIP } from "node:net";
import { join } from "node:path";
import { checkServerIdentity } from "node:tls";
import { clientContext } from "../../util/authorities.js";
import { messageOf } from "../../util/log.js";
import type { ConsulTls } from "./settings.js";

/** Reads the files, and throws if one is of no use. */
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
    // TLS would take any text, and then trust nobody without saying why.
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
