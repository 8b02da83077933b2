import { writerHeaders } from "../stages/auth/policy.js";
import { findProvider } from "../stages/auth/provider-application.js";
import type { Settings, Snapshot } from "./snapshot.js";

/** What the applications of a snapshot share, with the facts that only their whole list tells. */
export function sharedSettings({ applications, ...shared }: Snapshot): Settings {
  const provider = findProvider(applications, shared.authentication);
  return { ...shared, writerHeaders: writerHeaders(applications), provider };
}
