import { z } from "zod";
import { addedLater } from "./later.js";
import {
  duration,
  file,
  freeMap,
  host,
  httpUrl,
  line,
  oneOf,
  pathFault,
  percentDecode,
  percentEncode,
  port,
  refuse,
  settableHeaderName,
} from "./values.js";

export const clientTls = {
  ca_file: file.optional().describe("A PEM file of the authorities to trust, in place of the built-in ones."),
  cert_file: file.optional().describe("A PEM client certificate to present. Needs `key_file`."),
  key_file: file.optional().describe("The PEM private key of `cert_file`."),
  server_name: host.optional().describe("The name to send by SNI and to verify, in place of the host's."),
  insecure_skip_verify: z.boolean().optional().describe("Accepts any certificate. For tests only."),
};

/** Instances that share a wildcard certificate can be verified by that very name. */
const nameOrWildcard = z
  .string()
  .refine(
    (text) => host.safeParse(text.replace(/^\*\.(?=[a-z])/i, "")).success,
    "must be a host name or an IP address, without a scheme or a port",
  );

const backendTls = {
  ...clientTls,
  server_name: nameOrWildcard
    .optional()
    .describe("The name to send by SNI and to verify, in place of the host's. It may begin with `*.`."),
};

const tls = z.object(backendTls).superRefine(({ cert_file, key_file }, context) => {
  if (cert_file && !key_file) refuse(context, 'is required beside "cert_file"', "key_file");
  if (key_file && !cert_file) refuse(context, 'is required beside "key_file"', "cert_file");
});

const withSlash = (text: string): string => (text.startsWith("/") ? text : `/${text}`);

const basePath = z.string().transform((text, context) => {
  const fault = pathFault(withSlash(text));
  return fault ? refuse(context, fault) : percentEncode(withSlash(text));
});

const backendUrl = httpUrl.refine(
  (text) => !/[?#]/.test(text),
  'must not hold "?" or "#"; a fixed query belongs in the target of a pattern',
);

const checkHeaderName = settableHeaderName.refine(
  (name) => !/^(?:connection|keep-alive|proxy-connection|te|upgrade|expect)$/i.test(name),
  "belongs to the connection; remove it",
);

/** The keys of a backend other than its address. They also serve as defaults for discovered services. */
export const backendOptions = {
  path: basePath
    .optional()
    .describe("With `service`: the backend's own path, put in front of each request's."),
  datacenters: z
    .array(line)
    .optional()
    .describe("With `service`: where to look, in order, when the local datacenter has no healthy instance."),
  username: line
    .refine((name) => !name.includes(":"), "must not hold a colon (RFC 7617)")
    .optional()
    .describe("The user for basic authentication at the backend."),
  password: z.string().optional().describe("The password for basic authentication at the backend."),
  balance: oneOf(["least_requests", "round_robin", "hash"])
    .prefault("least_requests")
    .describe("How an instance is chosen. `hash` keeps a client on one instance."),
  retries: z
    .int()
    .min(0)
    .max(100)
    .default(2)
    .describe("Further tries for a request that could not be sent, or an idempotent one that got no answer."),
  timeouts: z
    .object({
      connect: duration().prefault("5s").describe("To open a connection."),
      response: duration().prefault("60s").describe("From the end of the request to the head of the answer."),
      idle: duration()
        .prefault("5m")
        .describe("The longest silence within a body. WebSockets have no such limit."),
    })
    .prefault({})
    .describe("How long to wait for the backend."),
  health_check: z
    .object({
      path: line
        .transform((text) => percentEncode(withSlash(text)))
        .prefault("/")
        .describe("The path, with any query, to ask each instance for."),
      interval: duration().prefault("10s").describe("The time between checks."),
      timeout: addedLater(
        duration().optional().describe("How long a check may take. Absent: `interval`, within 1 to 5 s."),
      ),
      method: addedLater(
        oneOf(["get", "head", "post", "put", "options"]).optional().describe("The method. Absent: GET."),
      ),
      status: addedLater(
        z.int().min(200).max(599).optional().describe("The only status that passes. Absent: any below 400."),
      ),
      host: addedLater(
        z
          .string()
          .regex(/^[\w.:[\]-]{1,260}$/, 'must be a host, such as "app.example.com"')
          .optional()
          .describe("The `Host` to send. Absent: the backend's."),
      ),
      headers: addedLater(
        freeMap(
          checkHeaderName,
          z
            .string()
            .trim()
            .regex(/^[ -~]*$/, "must be plain ASCII text"),
        )
          .optional()
          .describe("Further headers to send: name → value."),
      ),
      port: addedLater(port.optional().describe("The port to ask. Absent: the instance's.")),
      scheme: addedLater(
        oneOf(["http", "https"]).optional().describe("Whether to ask by TLS. Absent: as for requests."),
      ),
    })
    .optional()
    .describe("Active checks: an instance that fails them gets no traffic. Absent: none."),
  preserve_host: z.boolean().default(false).describe("Sends the client's `Host` in place of the backend's."),
  forwarded_headers: addedLater(
    oneOf(["standard", "traefik"])
      .optional()
      .describe(
        "`traefik` adds `X-Real-Ip`, `X-Forwarded-Port` and `X-Forwarded-Server`, and drops the `X-Forwarded-For` of an untrusted peer. Absent: `standard`.",
      ),
  ),
  knows_prefix: addedLater(
    z
      .boolean()
      .optional()
      .describe(
        "The backend writes its public prefix itself, so a link or cookie path under it stays as it is.",
      ),
  ),
  scheme: addedLater(
    oneOf(["http", "https"])
      .optional()
      .describe("With `service`: `https` reaches its instances by TLS. Absent: `http`."),
  ),
  tls: tls.optional().describe("How to verify an HTTPS backend, and how to prove ourselves to it."),
  connect: addedLater(
    z
      .boolean()
      .optional()
      .describe("With `service`: reaches it through Consul Connect, by mutual TLS to its sidecars."),
  ),
  protocol: oneOf(["http/1.1", "h2"])
    .optional()
    .describe("`h2` speaks HTTP/2 to the backend, in cleartext on an `http://` URL. Absent: HTTP/1.1."),
};

/** The mesh decides on TLS and on the certificates, so `connect` excludes the keys that would. */
export function checkConnect(
  options: { connect?: boolean | undefined; scheme?: unknown; tls?: unknown },
  context: z.RefinementCtx,
): void {
  for (const key of ["scheme", "tls"] as const) {
    if (!options.connect || options[key] === undefined) continue;
    refuse(context, 'excludes "connect", which brings its own TLS; remove it, or set "connect: false"', key);
  }
}

const written = z.object({
  url: backendUrl
    .optional()
    .describe("The backend's URL, with its own path if it has one. Wins over `urls`."),
  urls: z.array(backendUrl).optional().describe("The URLs of several instances. Wins over `service`."),
  service: line.optional().describe("A service in the registry, or else `[tag.]name.service.consul` in DNS."),
  tag: line.optional().describe("With `service`: only the instances with this tag."),
  ...backendOptions,
});

/** `urls` is empty exactly when `service` is set; `tag`, `path` and `datacenters` come only with `service`. */
export type Backend = Omit<z.output<typeof written>, "url" | "urls"> & { urls: string[] };

export const backend = written.transform(({ url, urls = [], ...rest }, context): Backend => {
  const given = url === undefined ? urls : [url];
  if (rest.connect && given.length > 0) {
    return refuse(
      context,
      'needs "service" in place of "url" or "urls": the mesh knows only services',
      "connect",
    );
  }
  checkConnect(rest, context);
  if (given.length === 0) {
    return rest.service ? { ...rest, urls: [] } : refuse(context, 'needs "url", "urls" or "service"');
  }
  const { service: _service, tag: _tag, path: _path, datacenters: _datacenters, ...options } = rest;
  const parsed = given.map((text) => new URL(text));
  const [first] = parsed;
  if (parsed.some((each) => each.username !== first?.username || each.password !== first.password)) {
    return refuse(
      context,
      'hold different credentials; give them once, as "username" and "password"',
      "urls",
    );
  }
  if (!first?.username && !first?.password) return { ...options, urls: given };
  // URLs are shown in logs and on the admin port, so credentials move to the keys that are hidden there.
  return {
    username: percentDecode(first.username),
    password: percentDecode(first.password),
    ...options,
    urls: parsed.map((each) => each.origin + each.pathname),
  };
});
