/** Reads the words of a tag that follow its source. */

import { cidr, host as hostSchema } from "../../config/schema/values.js";
import { suggest } from "../../config/suggest.js";
import { hostName } from "../../gateway/routing/spelling.js";
import { isAuthority } from "../../http/semantics.js";
import { type FabioRedirect, readRedirect } from "./redirect.js";

/** How a request is passed on. Services that agree on all of it form one part of their pool. */
export interface FabioForwarding {
  proto?: "https" | "grpc" | "grpcs" | "tcp";
  strip?: string;
  prepend?: string;
  host?: string;
  grpcservername?: string;
  tlsskipverify?: true;
  pxyproto?: true;
  redirect?: FabioRedirect;
}

export interface FabioAccess {
  allow?: string[];
  deny?: string[];
}

export interface FabioOptions {
  readonly forwarding: FabioForwarding;
  readonly access: FabioAccess;
  /** 0: unweighted. NaN: it cannot be read. */
  weight: number;
  /** Why the route is not served. */
  fault?: string;
  /** What is ignored. */
  readonly notes: string[];
}

/** Returns the fault, if there is one, as the end of a sentence that starts with the option's name. */
type FabioOptionReader = (value: string, into: FabioOptions) => string | undefined;

const PROTOCOLS = new Map<string, FabioForwarding["proto"]>([
  ["http", undefined],
  ["https", "https"],
  ["grpc", "grpc"],
  ["grpcs", "grpcs"],
  ["tcp", "tcp"],
  // These two name Fabio's listeners, but are found in tags as well.
  ["tcp+sni", "tcp"],
  ["https+tcp+sni", "tcp"],
]);

const ranges =
  (key: keyof FabioAccess): FabioOptionReader =>
  (value, { access }) => {
    const read = value.split(",").map((item) => cidr.safeParse(/^ip:(.*)$/i.exec(item)?.[1]).data);
    if (read.includes(undefined)) return `must be a list without blanks, as in ${key}=ip:10.0.0.0/8,ip:::1`;
    if (access.allow || access.deny) return "is a second list of addresses; keep one allow or one deny";
    access[key] = [...new Set(read.flatMap((range) => range ?? []))].sort();
    return undefined;
  };

const pathPiece =
  (key: "strip" | "prepend"): FabioOptionReader =>
  (value, { forwarding }) => {
    if (/[\p{Cc}?#]|(?:^|\/)\.\.?(?:\/|$)/u.test(value))
      return 'must be a path without "?", "#" or a dot segment';
    if (value === "") delete forwarding[key];
    else forwarding[key] = value;
    return undefined;
  };

const flag =
  (key: "tlsskipverify" | "pxyproto"): FabioOptionReader =>
  (value, { forwarding, notes }) => {
    if (value === "true") forwarding[key] = true;
    else delete forwarding[key];
    if (value !== "true" && value !== "false")
      notes.push(`${key} is off, since only ${key}=true turns it on`);
    return undefined;
  };

const name =
  (key: "host" | "grpcservername"): FabioOptionReader =>
  (value, { forwarding }) => {
    if (value === "") return undefined;
    if (!isAuthority(value) || !hostSchema.safeParse(hostName(value)).success) return "must be a host name";
    forwarding[key] = value;
    return undefined;
  };

const READERS = new Map<string, FabioOptionReader>(
  Object.entries<FabioOptionReader>({
    allow: ranges("allow"),
    deny: ranges("deny"),
    auth: () =>
      "names a scheme of Fabio's proxy.auth, which is not read; describe this route in the configuration file, with auth.basic",
    strip: pathPiece("strip"),
    prepend: pathPiece("prepend"),
    host: name("host"),
    grpcservername: name("grpcservername"),
    tlsskipverify: flag("tlsskipverify"),
    pxyproto: flag("pxyproto"),
    proto(value, { forwarding }) {
      if (!PROTOCOLS.has(value)) return "must be http, https, grpc, grpcs or tcp";
      const proto = PROTOCOLS.get(value);
      if (proto) forwarding.proto = proto;
      return undefined;
    },
    weight(value, into) {
      const isNumber =
        /^(?:[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,2})?)?$/i.test(value) && value.length < 32;
      into.weight = isNumber ? Math.max(0, Number(value)) : Number.NaN;
      return isNumber ? undefined : "must be a number, such as 0.2 for a fifth of the requests";
    },
    redirect(value, { forwarding }) {
      const redirect = readRedirect(value);
      if (typeof redirect === "string") return redirect;
      forwarding.redirect = redirect;
      return undefined;
    },
    register(_, { notes }) {
      notes.push("register is ignored: the gateway registers itself under no further name");
      return undefined;
    },
  }),
);

/** Fabio ignores what it does not know. That is harmless, unless the word was meant to keep clients out. */
function mayBeGuard(key: string, word: string): boolean {
  const nearest = suggest(key.toLowerCase(), [...READERS.keys()]);
  if (nearest === "allow" || nearest === "deny" || (nearest === "auth" && /^[au]/i.test(key))) return true;
  return /allow|deny|auth|whitelist|blacklist|(?:^|[=,])ip:/i.test(word);
}

export function readOptions(words: readonly string[]): FabioOptions {
  const options: FabioOptions = { forwarding: {}, access: {}, weight: 0, notes: [] };
  for (const word of new Set(words)) {
    const [key = ""] = word.split("=", 1);
    const reader = READERS.get(key);
    const unknown = `the option ${JSON.stringify(key.slice(0, 40))} is unknown`;
    if (reader) {
      const fault = reader(word.slice(key.length + 1), options);
      if (fault) options.fault ??= `${key} ${fault}`;
    } else if (mayBeGuard(key, word)) {
      options.fault ??= `${unknown}, and may be meant as a guard; write allow=ip:… or deny=ip:…, or remove it`;
    } else {
      options.notes.push(`${unknown}, and is ignored`);
    }
  }
  dropUnused(options.forwarding);
  return options;
}

/** An option without effect must not keep two services from sharing a part. */
function dropUnused(forwarding: FabioForwarding): void {
  const { proto } = forwarding;
  if (proto !== "https" && proto !== "grpcs") delete forwarding.tlsskipverify;
  if (proto !== "grpcs") delete forwarding.grpcservername;
  if (proto !== "tcp") delete forwarding.pxyproto;
  else for (const key of ["strip", "prepend", "host"] as const) delete forwarding[key];
}
