import { z } from "zod";
import { clientTls } from "./backend.js";
import { hostAndPort, isHostAndPort, line, percentDecode, refuse } from "./values.js";

const { ca_file, cert_file, key_file, server_name } = clientTls;

const settings = z.object({
  address: z.string().optional().describe("`host:port`, or a `redis://` or `rediss://` URL."),
  username: line.optional().describe("The user, for Redis ACLs."),
  password: z.string().optional().describe("The password."),
  database: z.int().min(0).optional().describe("The number of the database. Absent: 0."),
  tls: z.boolean().optional().describe("Connects over TLS, as a `rediss://` URL does."),
  ca_file,
  cert_file,
  key_file,
  server_name,
  sentinel: z
    .object({
      master: line.describe("The name under which the sentinels know the master."),
      addresses: z.array(hostAndPort).min(1).describe("The sentinels, each as `host:port`."),
      username: line.optional().describe("The user at the sentinels."),
      password: z.string().optional().describe("The password at the sentinels."),
    })
    .optional()
    .describe("Finds the master through Redis Sentinel, in place of `address`."),
});

type RedisSection = z.output<typeof settings>;

/** `address` is always `host:port`; it is not used when `sentinel` is set. */
export type Redis = RedisSection & { address: string; database: number; tls: boolean };

function readAddress(text: string): (RedisSection & { address: string }) | undefined {
  if (!text.includes("://")) {
    const address = (/:\d+$/.test(text) ? text : `${text}:6379`).replace(/^:/, "127.0.0.1:");
    return isHostAndPort(address) ? { address } : undefined;
  }
  const url = URL.parse(text);
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || !/^\/?\d{0,9}$/.test(url.pathname))
    return undefined;
  return {
    address: `${url.hostname}:${url.port || 6379}`,
    database: Number(url.pathname.slice(1)),
    tls: url.protocol === "rediss:",
    ...(url.username && { username: percentDecode(url.username) }),
    ...(url.password && { password: percentDecode(url.password) }),
  };
}

export const redis = z.union([z.string(), settings]).transform((given, context): Redis => {
  const { address = "127.0.0.1:6379", ...rest } = typeof given === "string" ? { address: given } : given;
  const found = readAddress(address.trim());
  if (!found) {
    const message = 'must be host:port or a URL such as "redis://user:password@host:6379/0"';
    return typeof given === "string" ? refuse(context, message) : refuse(context, message, "address");
  }
  if (rest.cert_file && !rest.key_file) return refuse(context, "needs key_file", "cert_file");
  if (rest.key_file && !rest.cert_file) return refuse(context, "needs cert_file", "key_file");
  // Naming a certificate turns TLS on. Someone who forgets the `tls` key must not get an unencrypted connection.
  const impliesTls = Boolean(rest.ca_file ?? rest.cert_file ?? rest.server_name);
  return { database: 0, ...found, tls: impliesTls || Boolean(found.tls), ...rest };
});
