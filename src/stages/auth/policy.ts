import type { ApplicationEntry, Authentication } from "../../gateway/snapshot.js";
import { headerKey } from "../../http/fields.js";
import type { Request } from "../../http/message.js";
import { type TokenPlaces, tokenPlaces } from "./credentials.js";
import { isProviderApplication } from "./provider-application.js";

type Writer = NonNullable<Authentication["writer"]>;

const DEFAULT_WRITER: Writer = { mode: "header", name: "X-JWT" };

/** How one application deals with tokens. */
export interface AuthPolicy extends TokenPlaces {
  /**
   * `optional` is for the provider's application, which gets the JWT if a token is sent. An `open` application never
   * gets it.
   */
  readonly access: "required" | "optional" | "open";
  /** The header that carries the JWT, and what comes before the JWT in it. */
  readonly writer: { readonly key: string; readonly name: string; readonly prefix: string };
  /** The same headers as `headers`, as `headerKey` spells them. */
  readonly tokenKeys: readonly string[];
  /** Headers that backends trust because only the gateway sets them, as `headerKey` spells them. */
  readonly reserved: readonly string[];
}

const reservedBy = (writer: Writer | undefined): string[] =>
  writer?.mode === "header" ? [headerKey(writer.name.toLowerCase())] : [];

export const ownWriterKeys = ({ application }: ApplicationEntry): string[] =>
  reservedBy(application.auth.writer);

/**
 * The headers in which any application takes the JWT. Applications may share a backend, so no client may send any of
 * them to any application. Tags have no say in this: they could take any header from everybody's requests.
 */
export function writerHeaders(entries: readonly ApplicationEntry[]): string[] {
  const keys = new Set(entries.flatMap((entry) => (entry.origin ? [] : ownWriterKeys(entry))));
  // `Authorization` is left out, since the clients of other applications need it for their own credentials.
  keys.delete("authorization");
  return [...keys].sort();
}

/** Whether `basic` or `forward` guards the application. As far as tokens go, it is then an open one. */
export const replacesTokens = (
  auth: { readonly basic?: unknown; readonly forward?: unknown } | undefined,
): boolean => Boolean(auth?.basic || auth?.forward);

export function accessOf(entry: ApplicationEntry, settings: Authentication): AuthPolicy["access"] {
  if (replacesTokens(entry.application.auth)) return "open";
  // Only a token has claims, so this holds for the provider's application too.
  if (entry.application.auth.require) return "required";
  if (isProviderApplication(entry, settings)) return "optional";
  return entry.application.auth.disable ? "open" : "required";
}

/** Browsers send no credentials with a CORS preflight. */
export const needsToken = (access: AuthPolicy["access"], { method }: Request): boolean =>
  access === "required" && method !== "OPTIONS";

export function writerOf(entry: ApplicationEntry, settings: Authentication): AuthPolicy["writer"] {
  const { mode, name } = entry.application.auth.writer ?? settings.writer ?? DEFAULT_WRITER;
  if (mode === "authorization") return { key: "authorization", name: "Authorization", prefix: "Bearer " };
  return { key: name.toLowerCase(), name, prefix: "" };
}

export function policyOf(
  entry: ApplicationEntry,
  settings: Authentication,
  others: readonly string[],
): AuthPolicy {
  const places = tokenPlaces(settings);
  const own = [DEFAULT_WRITER, settings.writer, entry.application.auth.writer].flatMap(reservedBy);
  return {
    access: accessOf(entry, settings),
    writer: writerOf(entry, settings),
    ...places,
    tokenKeys: places.headers.map(headerKey),
    // Authorization has rules of its own, since it is also the client's way to speak to the backend.
    reserved: [...new Set([...own, ...others])].filter((key) => key !== "authorization"),
  };
}
