import { X509Certificate } from "node:crypto";
import { messageOf } from "../util/log.js";
import { readText } from "../util/read-text.js";
import type { ConfigExtension } from "./extension.js";
import { checkGuards } from "./guards.js";
import { KeyPairError, readKeyPair } from "./key-pair.js";
import { isMap } from "./schema/values.js";
import type { Config } from "./schema.js";
import type { Path, ValidationContext } from "./validate.js";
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

/** A file that is already in use never blocks a reload. If it breaks, that shows in the next order. */
function checkAcmeCaFile(validation: ValidationContext, previous: Config | undefined): void {
  const path = ["tls", "acme", "ca_file"];
  const file = validation.get(path);
  if (typeof file !== "string" || file.includes("\n") || file === previous?.tls?.acme?.ca_file) return;
  try {
    new X509Certificate(readText(file));
  } catch (error) {
    validation.error(path, `${file} must be a readable file of PEM certificates: ${messageOf(error)}`);
  }
}

/** An application has a `backend`, or one of the keys that take its place. */
export function checkWhoAnswers(
  validation: ValidationContext,
  base: Path,
  extensions: readonly ConfigExtension[],
): void {
  if (!isMap(validation.get(base))) return;
  const others = extensions.flatMap(({ answerKeys = {} }) => Object.keys(answerKeys));
  const [first, ...more] = ["backend", ...others].filter(
    (key) => validation.get([...base, key]) !== undefined,
  );
  for (const key of more) validation.error([...base, key], `excludes "${first}"; keep one of them`);
  if (first !== undefined) return;
  const instead =
    others.length > 0 ? `, or one of ${others.map((key) => `"${key}"`).join(", ")} in its place` : "";
  validation.error([...base, "backend"], `is required; give it a map of keys and values${instead}`);
}

/** Whoever writes an application elsewhere than in the file must not be able to read this machine's files. */
export function refuseFileOnlyKeys(
  validation: ValidationContext,
  extensions: readonly ConfigExtension[],
): void {
  for (const path of extensions.flatMap(({ fileOnlyKeys = [] }) =>
    fileOnlyKeys.map((key) => key.split(".")),
  )) {
    if (!validation.mentions(path) || validation.isWrittenEmpty(path)) continue;
    // It names no file, and turns an inherited one off.
    if (validation.get(path) === false) continue;
    validation.error(path, "names a file, which only the configuration file may do; remove it");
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
  checkAcmeCaFile(validation, previous);
  const hosts = ["discovery", "hosts"];
  // This is what a template leaves of a variable that is not set.
  if (validation.mentions(hosts) && validation.get(hosts) === undefined) {
    validation.error(hosts, "is empty; name the hosts, write [] for none, or remove the key to allow any");
  }
  if (validation.get(["registry"]) && validation.get(["consul"])) {
    validation.error(["registry"], 'excludes "consul"; keep one of them');
  }
  const applications = membersOf(validation.get(["applications"])).map((name) => ["applications", name]);
  const hasSection = (key: string): boolean => validation.mentions([key]);
  for (const base of applications) checkWhoAnswers(validation, base, extensions);
  for (const base of [["defaults"], ...applications, ["discovery", "defaults"]]) {
    for (const extension of extensions) extension.checkApplication?.(validation, base, hasSection);
  }
}
