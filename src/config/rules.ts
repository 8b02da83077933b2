import { readFileSync, statSync } from "node:fs";
import { messageOf } from "../util/log.js";
import { parseInlineKey } from "../util/public-key.js";
import { checkGuards } from "./guards.js";
import { KeyPairError, readKeyPair } from "./key-pair.js";
import type { Config } from "./schema.js";
import type { Draft, Path } from "./validate.js";
import { membersOf } from "./warnings/rule.js";

export function checkWriter(draft: Draft, base: Path, authenticated: boolean): void {
  const path = [...base, "auth", "writer"];
  if (authenticated || draft.get(path) === undefined) return;
  const mend = 'add that section, or remove "writer" to serve it open';
  draft.error(path, `expects tokens, but there is no "authentication" to check them; ${mend}`);
}

function readHook(file: string): void {
  try {
    if (!statSync(file).isFile()) throw new Error("it is not a file");
    readFileSync(file);
  } catch (error) {
    throw new Error(`cannot be read: ${messageOf(error)}`);
  }
}

/** Reports what `use` throws for the text at `path`, if there is any. */
function checkUsable(draft: Draft, path: Path, use: (text: string) => unknown): void {
  const text = draft.get(path);
  try {
    if (typeof text === "string") use(text);
  } catch (error) {
    draft.error(path, messageOf(error));
  }
}

/** A pair that is in force has a last good version, so its files never hold up a reload. */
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

/** The rules that span sections. Most are there so that a slip never opens the gateway. */
export function checkFile(draft: Draft, previous: Config | undefined): void {
  const authenticated = draft.mentions(["authentication"]);
  if (authenticated && draft.get(["authentication"]) === undefined) {
    const mend = "fill it in, or remove the key to serve every application open";
    draft.error(["authentication"], `is null or empty; ${mend}`);
  }
  if (!authenticated && previous?.authentication) {
    const mend = "put it back, or restart the gateway to serve every application open";
    draft.error(["authentication"], `cannot be dropped by a reload; ${mend}`);
  }
  checkUsable(draft, ["authentication", "verification_key"], parseInlineKey);
  checkUsable(draft, ["authentication", "provider", "hook_pre_authentication"], readHook);
  checkGuards(draft, previous);
  checkCertificates(draft, previous);
  if (draft.get(["registry"]) && draft.get(["consul"])) {
    draft.error(["registry"], 'excludes "consul"; keep one of them');
  }
  for (const name of membersOf(draft.get(["applications"])))
    checkWriter(draft, ["applications", name], authenticated);
  checkWriter(draft, ["discovery", "defaults"], authenticated);
}
