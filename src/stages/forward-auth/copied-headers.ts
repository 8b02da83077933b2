import { backendsOf } from "../../config/backends.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { stepOptionsOf } from "../../gateway/stage.js";
import { serverOfUrl } from "../../gateway/upstream/origin.js";
import { type Fields, headerKey } from "../../http/fields.js";
import type { IncomingRequest } from "../../http/message.js";
import { editTrailers } from "../../http/trailers.js";
import { compileRegex } from "../../util/regex.js";
import { ownWriterKeys } from "../auth/policy.js";
import type { BasicAuthOptions } from "../basic-auth/index.js";
import type { ForwardAuthOptions } from "./index.js";

/** These describe the service's own message or connection. */
export const NOT_COPIED =
  /^(?:host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-(?:length|encoding))$/i;

/** In a list of keys, this begins an expression. No header's name has it. */
const REGEX_MARK = "/";

/** A client proves who it is with these, so it must be able to send them. */
export const isCredentialKey = (key: string): boolean => key === "authorization" || key === "cookie";

export const keyOfName = (name: string): string => headerKey(name.toLowerCase());

/** What one service may tell the backend: keys as `headerKey` spells them, and expressions. */
export const copiedBy = ({ copy_headers = [], copyMatching }: ForwardAuthOptions): string[] => [
  ...copy_headers.map(keyOfName),
  ...(copyMatching === undefined ? [] : [REGEX_MARK + copyMatching]),
];

/** Makes a test of whether a header's key, in any spelling, is in such a list. */
export function keyMatcher(list: readonly string[]): (key: string) => boolean {
  const regexes = list.filter((it) => it.startsWith(REGEX_MARK)).map((it) => compileRegex(it.slice(1)));
  if (regexes.length === 0) return (key) => list.includes(headerKey(key));
  return (key) => {
    const plain = headerKey(key);
    if (list.includes(plain)) return true;
    // Expressions are written for names as Go spells them: `X-User-Id`.
    const names = [...new Set([key, plain])].map((it) =>
      it.replace(/(?<=^|-)[a-z]/g, (c) => c.toUpperCase()),
    );
    return !NOT_COPIED.test(key) && regexes.some((test) => names.some(test));
  };
}

const copiedBySteps = (entry: ApplicationEntry): string[] => [
  ...stepOptionsOf<ForwardAuthOptions>(entry, "forward_auth").flatMap(copiedBy),
  ...stepOptionsOf<BasicAuthOptions>(entry, "basic_auth").flatMap(({ userHeader }) =>
    userHeader ? keyOfName(userHeader) : [],
  ),
];

function copiedKeysOf(entry: ApplicationEntry): string[] {
  const { forward } = entry.application.auth;
  // The header that tags choose for the JWT is kept from their own service alone.
  const written = entry.origin ? ownWriterKeys(entry) : [];
  return [...(forward ? copiedBy(forward) : []), ...(entry.steps ? copiedBySteps(entry) : []), ...written];
}

const serversOf = ({ application }: ApplicationEntry): string[] =>
  backendsOf(application).flatMap(({ service, urls }) => service?.toLowerCase() ?? urls.map(serverOfUrl));

export function copiedByServer(entries: readonly ApplicationEntry[]): Map<string, string[]> {
  const byServer = new Map<string, string[]>();
  for (const entry of entries) {
    if (!entry.application.auth.forward && !entry.steps && !entry.origin) continue;
    const keys = copiedKeysOf(entry).filter((key) => !isCredentialKey(key));
    if (keys.length === 0) continue;
    for (const server of serversOf(entry))
      byServer.set(server, [...new Set([...(byServer.get(server) ?? []), ...keys])].sort());
  }
  return byServer;
}

/** The headers that other applications copy to this one's backend. Undefined if there are none. */
export function copiedToBackendOf(
  entry: ApplicationEntry,
  byServer: ReadonlyMap<string, readonly string[]>,
): string[] | undefined {
  if (byServer.size === 0) return undefined;
  const own = copiedKeysOf(entry);
  const all = new Set(serversOf(entry).flatMap((server) => byServer.get(server) ?? []));
  const keys = [...all].filter((key) => !own.includes(key));
  return keys.length > 0 ? keys : undefined;
}

/** Removes them in every spelling, and from the trailers too, which some servers merge into the headers. */
export function dropHeaders(request: IncomingRequest, keys: readonly string[]): void {
  if (keys.length > 0) dropMatching(request, (key) => keys.includes(headerKey(key)));
}

export function dropMatching(request: IncomingRequest, isUnwanted: (key: string) => boolean): void {
  const drop = (fields: Fields): void => fields.deleteWhere(({ key }) => isUnwanted(key));
  drop(request.headers);
  editTrailers(request, drop);
}
