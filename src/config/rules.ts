import { messageOf } from "../util/log.js";
import type { ConfigExtension } from "./extension.js";
import { checkGuards } from "./guards.js";
import { KeyPairError, readKeyPair } from "./key-pair.js";
import type { Config } from "./schema.js";
import type { Draft } from "./validate.js";
import { membersOf } from "./warnings/rule.js";

/**
 * A certificate that is already in use keeps its last good version, so a problem with its files never blocks a
 * reload.
 */
function checkCertificates(draft: Draft, previous: Config | undefined): void {
  const list = draft.get(["tls", "certificates"]);
  for (const index of Array.isArray(list) ? list.keys() : []) {
    const path = ["tls", "certificates", index];
    const cert_file = draft.get([...path, "cert_file"]);
    const key_file = draft.get([...path, "key_file"]);
    if (typeof cert_file !== "string" || typeof key_file !== "string") continue;
    if (previous?.tls?.certificates.some((it) => it.cert_file === cert_file && it.key_file === key_file))
      continue;
    try {
      readKeyPair({ cert_file, key_file });
    } catch (error) {
      draft.error(error instanceof KeyPairError ? [...path, error.key] : path, messageOf(error));
    }
  }
}

/** The rules that span sections. Most of them keep a mistake in the file from leaving the gateway unprotected. */
export function checkFile(
  draft: Draft,
  previous: Config | undefined,
  extensions: readonly ConfigExtension[],
): void {
  for (const extension of extensions) extension.checkFile?.(draft, previous);
  checkGuards(draft, previous, extensions);
  checkCertificates(draft, previous);
  if (draft.get(["registry"]) && draft.get(["consul"])) {
    draft.error(["registry"], 'excludes "consul"; keep one of them');
  }
  const applications = membersOf(draft.get(["applications"])).map((name) => ["applications", name]);
  const hasSection = (key: string): boolean => draft.mentions([key]);
  for (const base of [...applications, ["discovery", "defaults"]]) {
    for (const extension of extensions) extension.checkApplication?.(draft, base, hasSection);
  }
}
