import { z } from "zod";
import { type Backend, backendOptions } from "./backend.js";
import { off } from "./conditions.js";
import { guardAddedLater } from "./later.js";
import { routeHost } from "./routing.js";
import { cidr, duration, freeMap, isHostAndPort, line, oneOf, refuse } from "./values.js";

/** A single entry needs no list around it. */
const oneOrMore = (entry: z.ZodType<string, string>) =>
  z.union([z.array(entry), entry]).transform((given) => [...new Set([given].flat())]);

const ranges = z
  .union([z.array(cidr), cidr, off("must be an address, a range, a list of them, or false for none")])
  .transform((given) => (given === undefined ? undefined : [given].flat()));

const backendAddress = z.string().transform((text, context) => {
  const bare = text.trim().replace(/^tcp:\/\//i, "");
  const isValid = isHostAndPort(bare) && !/^:|:0+$/.test(bare) && URL.canParse(`tcp://${bare}`);
  return isValid ? bare.toLowerCase() : refuse(context, 'must be host:port, such as "10.0.0.5:5432"');
});

const VERSIONS = "must be 1 or 2, the version of the PROXY protocol, or false";

const proxyVersion = z.union([z.int(), z.string(), off(VERSIONS)]).transform((given, context) => {
  if (given === undefined) return undefined;
  const version = Number(String(given).trim().replace(/^v/i, ""));
  return version === 1 || version === 2 ? version : refuse(context, VERSIONS);
});

/** As pools take it: each address is a `tcp://` URL. */
type TcpBackend = Backend & { proxy_protocol?: 1 | 2 | undefined };

const tcpBackend = z
  .object({
    address: backendAddress.optional().describe("The backend, as `host:port`."),
    addresses: oneOrMore(backendAddress).optional().describe("Several instances, each as `host:port`."),
    service: line.optional().describe("A service in the registry."),
    tag: line.optional().describe("With `service`: only the instances with this tag."),
    datacenters: oneOrMore(line)
      .optional()
      .describe(
        "With `service`: where to look, in order, when the local datacenter has no healthy instance.",
      ),
    connect: z
      .boolean()
      .optional()
      .describe("With `service`: reaches it through Consul Connect, by mutual TLS to its sidecars."),
    proxy_protocol: proxyVersion
      .optional()
      .describe("1 or 2: names the client to the backend in a PROXY header of that version."),
    balance: backendOptions.balance,
    retries: backendOptions.retries.describe("Further instances to try when a connection cannot be opened."),
    timeouts: z
      .object({ connect: duration().prefault("5s").describe("To open a connection.") })
      .prefault({})
      .describe("How long to wait for the backend."),
  })
  .transform(({ address, addresses, timeouts, ...rest }, context): TcpBackend => {
    const given = { address, addresses: addresses?.[0], service: rest.service };
    const [first, second] = Object.entries(given).flatMap(([key, value]) => (value ? key : []));
    if (!first) return refuse(context, 'needs "address", "addresses" or "service"');
    if (second) return refuse(context, `excludes "${first}"; keep one of them`, second);
    for (const key of ["tag", "datacenters", "connect"] as const) {
      if (rest[key] && !rest.service) return refuse(context, 'needs "service"; remove it', key);
    }
    const usual = z.object(backendOptions).parse({});
    const urls = (address ? [address] : (addresses ?? [])).map((each) => `tcp://${each}`);
    return { ...usual, ...rest, urls, timeouts: { ...usual.timeouts, ...timeouts } };
  });

const IDLE_FORMS = 'must be a duration with a unit, such as "10m", or false for none';

export const tcpRoute = z.object({
  listener: line.describe(
    "A `tcp` listener. With `sni`, also a TLS listener, which is then shared with HTTP.",
  ),
  sni: oneOrMore(routeHost)
    .optional()
    .describe("The names that TLS clients ask for, such as `*.example.com`. Absent: every other connection."),
  tls: oneOf(["passthrough", "terminate"])
    .optional()
    .describe("`terminate` decrypts, with the certificates of the `tls` section. Absent: `passthrough`."),
  backend: tcpBackend.describe("Where connections go."),
  allow: guardAddedLater(
    ranges.optional().describe("Addresses or CIDR ranges of the only clients that are served."),
  ),
  deny: guardAddedLater(
    ranges
      .optional()
      .describe("Addresses or CIDR ranges of clients that are refused, whatever `allow` says."),
  ),
  idle_timeout: z
    .union([duration({ least: "0s" }), z.literal(0, { error: IDLE_FORMS }), off(IDLE_FORMS)])
    .optional()
    .describe("Closes a connection that is silent both ways for this long. Absent or 0: never."),
});

export type TcpRouteConfig = z.output<typeof tcpRoute>;

export const tcp = freeMap(line.min(1, "must not be empty"), tcpRoute);
