// How go-sockaddr filters, sorts and computes with addresses.
import { compareStrings } from "../../../go-template/index.js";
import { regexOf } from "../regexps.js";
import {
  attributesOf,
  isSpecial,
  isUnforwardable,
  type MaskedAddress,
  networkOf,
  RFCS,
  within,
} from "./addresses.js";
import { InterfaceAddress } from "./interfaces.js";

type AddressTest = (one: InterfaceAddress) => boolean;
type AddressOrder = (a: InterfaceAddress, b: InterfaceAddress) => number;

function choose<T>(what: string, choices: Readonly<Record<string, T>>, name: string): T {
  const key = name.trim().toLowerCase();
  if (Object.hasOwn(choices, key)) return choices[key] as T;
  throw new Error(
    `unsupported ${what} ${JSON.stringify(name)}: want one of ${Object.keys(choices).join(", ")}`,
  );
}

export const attribute = (name: string, { device, address }: InterfaceAddress): string =>
  choose("attribute", { ...attributesOf(address), name: device.name, flags: device.flags.join("|") }, name);

const isNotGlobal = within(
  "0.0.0.0 255.255.255.255 127.0.0.0/8 169.254.0.0/16 224.0.0.0/4 ::/127 fe80::/10 ff00::/8",
);

const ADDRESS_FLAGS: Readonly<Record<string, (address: MaskedAddress) => boolean>> = {
  forwardable: (address) => !isUnforwardable(address),
  "global unicast": (address) => !isNotGlobal(address),
  "interface-local multicast": within("ff01::/16"),
  "link-local multicast": within("224.0.0.0/24 ff02::/16"),
  "link-local unicast": within("169.254.0.0/16 fe80::/10"),
  unspecified: ({ value }) => value === 0n,
};
const DEVICE_FLAGS = {
  up: "up",
  down: "down",
  broadcast: "broadcast",
  loopback: "loopback",
  multicast: "multicast",
  "point-to-point": "pointtopoint",
};

/** As in go-sockaddr, it is enough that the interface has all of its flags, or the address any of its own. */
function flagged(text: string): AddressTest {
  const flags = text
    .split("|")
    .map((name) =>
      choose<string | ((address: MaskedAddress) => boolean)>(
        "flag",
        { ...DEVICE_FLAGS, ...ADDRESS_FLAGS },
        name,
      ),
    );
  const ofDevice = flags.filter((flag) => typeof flag === "string");
  return ({ device, address }) =>
    (ofDevice.length > 0 && ofDevice.every((flag) => device.flags.includes(flag))) ||
    flags.some((flag) => typeof flag !== "string" && flag(address));
}

const anyOf =
  (test: (text: string) => (address: MaskedAddress) => boolean) =>
  (text: string): AddressTest => {
    const tests = text.split("|").map(test);
    return ({ address }) => tests.some((passes) => passes(address));
  };

const matching =
  (name: string) =>
  (source: string): AddressTest =>
  (one) =>
    regexOf(source).matcher(attribute(name, one)).find();
const inRfc = anyOf((number) => choose("RFC", Object.fromEntries(RFCS), number));

const SELECTORS: Readonly<Record<string, (text: string) => AddressTest>> = {
  address: matching("string"),
  name: matching("name"),
  port: matching("port"),
  flag: flagged,
  flags: flagged,
  rfc: inRfc,
  rfcs: inRfc,
  network: anyOf(within),
  size: anyOf(
    (bits) =>
      ({ prefix }) =>
        prefix === Number(bits),
  ),
  type: anyOf((name) => {
    const widths = choose<number[]>("type", { ip: [32, 128], ipv4: [32], ipv6: [128], unix: [] }, name);
    return ({ width }) => widths.includes(width);
  }),
};

export const selector = (name: string, text: string): AddressTest =>
  choose("selector", SELECTORS, name)(text);

/** Addresses of different families are equal in such an order. */
const inFamily =
  (key: (address: MaskedAddress) => bigint | number | boolean): AddressOrder =>
  ({ address: a }, { address: b }) =>
    a.width === b.width ? Number(BigInt(key(a)) - BigInt(key(b))) : 0;

const ORDERS: Readonly<Record<string, AddressOrder>> = {
  address: inFamily(({ value }) => value),
  size: inFamily(({ prefix }) => prefix),
  private: (a, b) => Number(isSpecial(b.address)) - Number(isSpecial(a.address)),
  default: (a, b) => Number(b.device.isDefault) - Number(a.device.isDefault),
  name: (a, b) => compareStrings(a.device.name, b.device.name),
  type: (a, b) => a.address.width - b.address.width,
  port: () => 0,
};

export function sorted(criteria: string, addresses: readonly InterfaceAddress[]): InterfaceAddress[] {
  const orders = criteria.split(",").map((criterion): AddressOrder => {
    const order = choose("sort criterion", ORDERS, criterion.trim().replace(/^[+-]/, ""));
    return criterion.trim().startsWith("-") ? (a, b) => order(b, a) : order;
  });
  const compare: AddressOrder = (a, b) => orders.reduce((result, order) => result || order(a, b), 0);
  // These orders are not transitive, so the result depends on the algorithm. Go sorts short lists by insertion.
  const result: InterfaceAddress[] = [];
  for (const one of addresses)
    result.splice(result.findLastIndex((before) => compare(one, before) >= 0) + 1, 0, one);
  return result;
}

function signed(text: string): bigint {
  if (!/^[+-]\d{1,40}$/.test(text))
    throw new Error(`want a number with its sign, not ${JSON.stringify(text)}`);
  return BigInt(text);
}

const OPERATIONS: Readonly<Record<string, (address: MaskedAddress, operand: string) => MaskedAddress>> = {
  address: (address, operand) => ({
    ...address,
    value: BigInt.asUintN(address.width, address.value + signed(operand)),
  }),
  network: (address, operand) => ({
    ...address,
    value: networkOf(address) + BigInt.asUintN(address.width - address.prefix, signed(operand)),
  }),
  mask(address, operand) {
    const prefix = Number(operand);
    if (!/^\d+$/.test(operand) || prefix > address.width)
      throw new Error(`the mask must be 0 to ${address.width}`);
    return { ...address, value: networkOf({ ...address, prefix }), prefix: Math.min(prefix, address.prefix) };
  },
};

export const computed = (
  operation: string,
  operand: string,
  { device, address }: InterfaceAddress,
): InterfaceAddress =>
  new InterfaceAddress(device, choose("operation", OPERATIONS, operation)(address, operand));
