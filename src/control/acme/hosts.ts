import { isIP } from "node:net";
import type { AcmeSettings } from "../../config/schema/acme.js";
import type { Config } from "../../config/schema.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import type { CertificateTable } from "../../http/tls/certificate-table.js";

const PUBLIC_NAME = /^(?=.{1,253}$)([a-z\d]([a-z\d-]*[a-z\d])?\.)+[a-z][a-z\d-]*$/;
/** Nobody can own a name under these. */
const PRIVATE_DOMAINS = /\.(localhost|localdomain|local|internal|invalid|arpa|alt|lan|home|corp|consul)$/;
/** RFC 2606 keeps these for tests, so they are worth an order only from an authority that is run for tests. */
const TEST_DOMAINS = /\.(test|example)$|(^|\.)example\.(com|net|org)$/;

function mayBeIssued(name: string, directory: string): boolean {
  if (!PUBLIC_NAME.test(name) || PRIVATE_DOMAINS.test(name)) return false;
  return !(TEST_DOMAINS.test(name) && new URL(directory).hostname.endsWith(".letsencrypt.org"));
}

/** An application, or a TCP route from tags. */
export type CertificateAsker = Pick<ApplicationEntry, "source" | "origin"> & {
  readonly application: Partial<ApplicationEntry["application"]>;
};

/** The hosts of all routes whose source may cause an order, and those that tags may ask for. Wildcards are among them. */
export function routedHosts(applications: readonly CertificateAsker[], config: Config): string[] {
  const ofApplications = applications.flatMap(({ source, application, origin }) =>
    source.trust?.certificates ? (application.routing?.host ?? []) : (origin?.claims?.certificates ?? []),
  );
  // The backend of a route that passes TLS through has its own certificate.
  const ofTcp = Object.values(config.tcp ?? {}).flatMap(({ tls, sni = [] }) =>
    tls === "terminate" ? sni : [],
  );
  return [...ofApplications, ...ofTcp];
}

/** The names that need a certificate of their own. Addresses come first, to serve the clients that send no name. */
export function namesToOrder(
  { hosts, directory }: Pick<AcmeSettings, "hosts" | "directory">,
  routed: readonly string[],
  supplied: CertificateTable,
): string[] {
  const names = new Set(hosts ?? routed.filter((name) => mayBeIssued(name, directory)));
  const hasWildcard = (name: string): boolean =>
    !name.startsWith("*.") && names.has(name.replace(/^[^.]+/, "*"));
  return [...names]
    .filter((name) => !supplied.supplies(name) && !hasWildcard(name))
    .sort((a, b) => isIP(b) - isIP(a));
}
