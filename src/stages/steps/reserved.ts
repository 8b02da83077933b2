import type { ApplicationEntry, Settings } from "../../gateway/snapshot.js";
import { headerKey } from "../../http/fields.js";
import { policyOf } from "../auth/policy.js";

/**
 * The request headers in which the gateway tells a backend who the user is, as `headerKey` spells them. No step may
 * write, remove or pass on any of them.
 */
export function identityKeys(entry: ApplicationEntry, { authentication, writerHeaders }: Settings): string[] {
  if (!authentication) return [];
  const { access, reserved, writer } = policyOf(entry, authentication, writerHeaders);
  return access === "open" ? [...reserved] : [...reserved, headerKey(writer.key)];
}

/** Those, and the ones that the application's own authentication service fills. No step may change them. */
export const reservedKeys = (entry: ApplicationEntry, settings: Settings): string[] => [
  ...identityKeys(entry, settings),
  ...(entry.application.auth.forward?.copy_headers ?? []).map((name) => headerKey(name.toLowerCase())),
];
