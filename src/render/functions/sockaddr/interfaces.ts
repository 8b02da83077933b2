import { readFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { Struct } from "../../../go-template/index.js";
import { attributesOf, type MaskedAddress, parseMasked } from "./addresses.js";

export interface NetworkDevice {
  readonly name: string;
  readonly index: number;
  readonly mtu: number;
  readonly mac: string;
  readonly flags: readonly string[];
  /** Whether the default route leads through it. */
  readonly isDefault: boolean;
}

/** One address of a network interface. */
export class InterfaceAddress extends Struct {
  constructor(
    readonly device: NetworkDevice,
    readonly address: MaskedAddress,
  ) {
    const { name, index, mtu, mac } = device;
    const { string: SockAddr = "" } = attributesOf(address);
    const Flags = device.flags.join("|");
    super(
      { SockAddr, Index: BigInt(index), MTU: BigInt(mtu), Name: name, HardwareAddr: mac, Flags },
      { name: "IfAddr", string: () => `${SockAddr} {${index} ${mtu} ${name} ${mac} ${Flags}}` },
    );
  }
}

/** Linux's bits for the flags, in the order in which Go prints them. */
const FLAG_BITS = {
  up: 0x1,
  broadcast: 0x2,
  loopback: 0x8,
  pointtopoint: 0x10,
  multicast: 0x1000,
  running: 0x40,
};

/** Empty on systems other than Linux. */
function kernelFile(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

function defaultDevice(): string | undefined {
  return kernelFile("/proc/net/route")
    .split("\n")
    .map((line) => line.split("\t"))
    .filter((route) => route[1] === "00000000" && route[7] === "00000000")
    .sort((a, b) => Number(a[6]) - Number(b[6]))[0]?.[0];
}

/** Node lists only the interfaces that are up and running. */
export function hostAddresses(): InterfaceAddress[] {
  const routed = defaultDevice();
  return Object.entries(networkInterfaces())
    .flatMap(([label, addresses = []]) => {
      // `eth0:1` is a further address of `eth0`.
      const [name = label] = label.split(":");
      const number = (file: string): number => Number(kernelFile(`/sys/class/net/${name}/${file}`));
      return addresses.map(({ address, cidr, mac, internal }) => {
        const usual = internal ? FLAG_BITS.loopback : FLAG_BITS.broadcast | FLAG_BITS.multicast;
        const bits = (number("flags") || usual) | FLAG_BITS.up | FLAG_BITS.running;
        const flags = Object.entries(FLAG_BITS).flatMap(([flag, bit]) => (bits & bit ? flag : []));
        const device = {
          name,
          index: number("ifindex"),
          mtu: number("mtu"),
          mac: /[1-9a-f]/.test(mac) ? mac : "",
          flags,
          isDefault: name === routed,
        };
        return new InterfaceAddress(device, parseMasked(cidr ?? address));
      });
    })
    .sort((a, b) => a.device.index - b.device.index || a.address.width - b.address.width);
}
