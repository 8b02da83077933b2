import { messageOf } from "../util/log.js";
import type { ConfigExtension } from "./extension.js";
import { checkGuards } from "./guards.js";
import { KeyPairError, readKeyPair } from "./key-pair.js";
import type { Config } from "./schema.js";
import type { ValidationContext } from "./validate.js";
import { membersOf } from "./warnings/rule.js";

/**
 * A certificate that is already in use keeps its last good version, so a problem with its files never blocks a
 * reload.
 */
function checkCertificates(validation: ValidationContext, previous: Config | undefined): void {
  const list = validation.get(["tls", "certificates"]);
  for (const index of Array.isArray(list) ? list.keys() : []) {
    const path = ["tls", "certificates", index];
    const cert_file = validation.get([...path, "cert_file"]);
    const key_file = validation.get([...path, "key_file"]);
    if (typeof cert_file !== "string" || typeof key_file !== "string") continue;
    if (previous?.tls?.certificates.some((it) => it.cert_file === cert_file && it.key_file === key_file))
      continue;
    try {
      readKeyPair({ cert_file, key_file });
    } catch (error) {
      validation.error(error instanceof KeyPairError ? [...path, error.key] : path, messageOf(error));
    }
  }
}

/** The rules that span sections. Most of them keep a mistake in the file from leaving the gateway unprotected. */
export function checkFile(
  validation: ValidationContext,
  previous: Config | undefined,
  extensions: readonly ConfigExtension[],
): void {
  for (const extension of extensions) extension.checkFile?.(validation, previous);
  checkGuards(validation, previous, extensions);
  checkCertificates(validation, previous);
  if (validation.get(["registry"]) && validation.get(["consul"])) {
    validation.error(["registry"], 'excludes "consul"; keep one of them');
  }
  const applications = membersOf(validation.get(["applications"])).map((name) => ["applications", name]);
  const hasSection = (key: string): boolean => validation.mentions([key]);
  for (const base of [...applications, ["discovery", "defaults"]]) {
    for (const extension of extensions) extension.checkApplication?.(validation, base, hasSection);
  }
}
