/** Translates `http.services.N` into keys of an application. */

import type { RouterContext } from "./context.js";
import { readElement, type TraefikElement, tagFor } from "./definition.js";
import type { OptionReader } from "./middlewares/options.js";
import { durationText, given, ignore, readTransport, refuseAny } from "./transport.js";

type WrittenKeys = Readonly<Record<string, unknown>>;

export interface HttpService {
  readonly backend: WrittenKeys;
  readonly sticky: WrittenKeys | undefined;
  readonly middlewares: readonly string[];
  readonly tagOf: Readonly<Record<string, string>>;
}

const SCHEMES = new Map<string, WrittenKeys>([
  ["http", {}],
  ["https", { scheme: "https" }],
  ["h2c", { scheme: "http", protocol: "h2" }],
]);

const STRATEGIES = new Map([
  ["wrr", "round_robin"],
  ["p2c", "least_requests"],
  ["leasttime", "least_requests"],
  ["hrw", "hash"],
]);

const ELSEWHERE = "is not supported: tags may lead only to their own instances";

function choice<Value>(
  options: OptionReader,
  name: string,
  known: ReadonlyMap<string, Value>,
): Value | undefined {
  const word = options.text(name)?.toLowerCase();
  if (word === undefined) return undefined;
  return known.get(word) ?? options.refuse(name, `must be one of ${[...known.keys()].join(", ")}`);
}

function stickyOf(balancer: OptionReader): HttpService["sticky"] {
  const cookie = balancer.section("sticky")?.section("cookie");
  if (!cookie) return undefined;
  const maxAge = cookie.integer("maxage", Number.MIN_SAFE_INTEGER) ?? 0;
  const sameSite = cookie.text("samesite")?.toLowerCase() ?? "";
  const keys = given({
    cookie: cookie.text("name"),
    max_age: maxAge > 0 ? `${maxAge}s` : undefined,
    secure: cookie.flag("secure") || undefined,
    http_only: cookie.flag("httponly") ?? false,
    same_site: ["none", "lax", "strict"].includes(sameSite) ? sameSite : "unset",
    path: cookie.text("path"),
    domain: cookie.text("domain"),
  });
  // A cookie that expires at once holds no client.
  return maxAge < 0 ? undefined : keys;
}

function healthCheckOf(balancer: OptionReader): WrittenKeys | undefined {
  const check = balancer.section("healthcheck");
  if (!check) return undefined;
  ignore(check, ["unhealthyinterval"]);
  if (check.flag("followredirects")) check.warn("followredirects", "is ignored: a redirect passes the check");
  const headers = check.pairs("headers");
  const keys = given({
    path: check.text("path"),
    interval: durationText(check.duration("interval")) ?? "30s",
    timeout: durationText(check.duration("timeout")) ?? "5s",
    method: check.text("method"),
    status: check.integer("status") || undefined,
    host: check.text("hostname"),
    port: check.integer("port") || undefined,
    scheme: check.text("scheme"),
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
  });
  if (check.text("mode")?.toLowerCase() !== "grpc") return keys;
  check.warn("mode", "is not supported as grpc, so only the checks of the registry count");
  return undefined;
}

function transportOf(options: OptionReader): { tls?: WrittenKeys; timeouts?: WrittenKeys } {
  refuseAny(
    options,
    ["peercerturi", "peercertsans", "spiffe"],
    "is not supported; for the mesh, use Consul Connect",
  );
  ignore(options, ["maxidleconnsperhost", "ciphersuites", "minversion", "maxversion"]);
  // HTTP/1.1 is what the gateway speaks over TLS unless it is told otherwise.
  options.flag("disablehttp2");
  const timeouts = options.section("forwardingtimeouts");
  if (timeouts) ignore(timeouts, ["idleconntimeout", "readidletimeout", "pingtimeout"]);
  const [authority, second] = options.list("rootcas");
  if (second !== undefined) options.refuse("rootcas", "must be one file; put all the authorities into it");
  const certificate = options.section("certificates");
  const pair = certificate?.section("0");
  if (certificate?.has("1")) options.refuse("certificates", "must hold one certificate");
  const files = {
    ca_file: authority,
    cert_file: pair?.requiredText("certfile"),
    key_file: pair?.requiredText("keyfile"),
  };
  for (const name of Object.values(files))
    if (name?.includes("-----BEGIN"))
      options.refuse(name === authority ? "rootcas" : "certificates", "must name files, and not hold PEM");
  return {
    tls: given({
      server_name: options.text("servername"),
      insecure_skip_verify: options.flag("insecureskipverify") || undefined,
      ...files,
    }),
    timeouts: given({
      connect: durationText(timeouts?.duration("dialtimeout")),
      response: durationText(timeouts?.duration("responseheadertimeout")),
    }),
  };
}

/** Throws a `RouterRefusal`. */
export function httpServiceOf(service: TraefikElement, context: RouterContext): HttpService {
  const tag = (field: string): string => tagFor(service, `loadbalancer.${field}`);
  const tagOf = {
    sticky: tag("sticky"),
    "backend.health_check": tag("healthcheck"),
    "backend.scheme": tag("server.scheme"),
    "backend.tls": tag("serverstransport"),
    "backend.timeouts": tag("serverstransport"),
  };
  return readElement(service, context.warn, (options) => {
    refuseAny(options, ["weighted", "mirroring", "failover", "highestrandomweight"], ELSEWHERE);
    const middlewares = options.list("middlewares");
    const balancer = options.section("loadbalancer");
    const server = balancer?.section("server");
    if (balancer) refuseAny(balancer, ["servers"], ELSEWHERE);
    if (server) refuseAny(server, ["url", "address"], ELSEWHERE);
    if (balancer) ignore(balancer, ["passivehealthcheck"]);
    // Neither changes anything: there is no URL with a path, and answers are passed on as they arrive.
    server?.flag("preservepath");
    balancer?.section("responseforwarding")?.duration("flushinterval");

    const scheme = server && choice(server, "scheme", SCHEMES);
    const transport = readTransport(
      "http",
      balancer?.text("serverstransport"),
      tag("serverstransport"),
      context,
      transportOf,
    );
    const usesTls = scheme?.scheme === "https" && !service.connect;
    const backend = {
      preserve_host: balancer?.flag("passhostheader") ?? true,
      forwarded_headers: "traefik",
      ...given({
        connect: service.connect,
        // The mesh brings its own TLS.
        scheme: service.connect ? undefined : scheme?.scheme,
        protocol: scheme?.protocol,
        balance: balancer && choice(balancer, "strategy", STRATEGIES),
        health_check: balancer && healthCheckOf(balancer),
        tls: usesTls ? transport?.tls : undefined,
        timeouts: transport?.timeouts,
      }),
    };
    const sticky = balancer && stickyOf(balancer);
    return { backend, sticky, middlewares, tagOf };
  });
}
