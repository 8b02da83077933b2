import ipaddr from "ipaddr.js";

/** An address with the length of its network's prefix. */
export interface MaskedAddress {
  readonly width: 32 | 128;
  readonly value: bigint;
  readonly prefix: number;
}

export function parseMasked(text: string): MaskedAddress {
  if (!ipaddr.isValid(text) && !ipaddr.isValidCIDR(text))
    throw new Error(`invalid network ${JSON.stringify(text)}`);
  const [address, prefix] = text.includes("/") ? ipaddr.parseCIDR(text) : [ipaddr.parse(text)];
  const width = address.kind() === "ipv4" ? 32 : 128;
  return {
    width,
    value: BigInt(`0x${Buffer.from(address.toByteArray()).toString("hex")}`),
    prefix: prefix ?? width,
  };
}

export const sizeOf = ({ width, prefix }: MaskedAddress): bigint => 1n << BigInt(width - prefix);
export const networkOf = (address: MaskedAddress): bigint =>
  address.value - (address.value % sizeOf(address));

const contains = (outer: MaskedAddress, inner: MaskedAddress): boolean =>
  outer.width === inner.width &&
  outer.prefix <= inner.prefix &&
  networkOf(outer) === networkOf({ ...inner, prefix: outer.prefix });

/** Tells whether an address lies in one of the networks, which spaces separate. */
export function within(networks: string): (address: MaskedAddress) => boolean {
  const parsed = networks.split(" ").map(parseMasked);
  return (address) => parsed.some((network) => contains(network, address));
}

const PRIVATE = "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16";
const DOCUMENTATION = "192.0.2.0/24 198.51.100.0/24 203.0.113.0/24";
/** The blocks that RFC 6890 marks as not forwardable. */
const UNFORWARDABLE = `0.0.0.0/8 127.0.0.0/8 169.254.0.0/16 192.0.0.0/24 ${DOCUMENTATION} 240.0.0.0/4 ::/127 2001::/23 2001:db8::/32 fe80::/10`;

export const isUnforwardable = within(UNFORWARDABLE);
export const isSpecial = within(
  `${UNFORWARDABLE} ${PRIVATE} 100.64.0.0/10 192.88.99.0/24 198.18.0.0/15 64:ff9b::/96 100::/64 2002::/16 fc00::/7`,
);

export const RFCS: ReadonlyMap<string, (address: MaskedAddress) => boolean> = new Map([
  ["1122", within("0.0.0.0/8 127.0.0.0/8")],
  ["1918", within(PRIVATE)],
  ["2544", within("198.18.0.0/15")],
  ["3849", within("2001:db8::/32")],
  ["3927", within("169.254.0.0/16")],
  ["4193", within("fc00::/7")],
  ["5737", within(DOCUMENTATION)],
  ["6598", within("100.64.0.0/10")],
  ["6890", isSpecial],
]);

export function attributesOf(address: MaskedAddress): Readonly<Record<string, string>> {
  const { width, value, prefix } = address;
  const hex = (number: bigint): string => number.toString(16).padStart(width / 4, "0");
  const octets = (number: bigint): number[] => [...Buffer.from(hex(number), "hex")];
  const text = (number: bigint): string => ipaddr.fromByteArray(octets(number)).toString();
  const size = sizeOf(address);
  const first = networkOf(address);
  const last = first + size - 1n;
  const reserved = width === 32 && prefix < 31 ? 1n : 0n;
  return {
    string: prefix === width ? text(value) : `${text(value)}/${prefix}`,
    type: width === 32 ? "IPv4" : "IPv6",
    address: text(value),
    host: text(value),
    binary: value.toString(2).padStart(width, "0"),
    hex: hex(value),
    octets: octets(value).join(" "),
    network: text(first),
    netmask: text((1n << BigInt(width)) - size),
    mask_bits: String(prefix),
    first_usable: text(first + reserved),
    last_usable: text(last - reserved),
    size: String(size),
    port: "0",
    [`uint${width}`]: String(value),
    ...(width === 32 && { broadcast: text(last) }),
  };
}
