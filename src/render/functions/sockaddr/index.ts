import {
  type Functions,
  parseTemplate,
  type TemplateFunction,
  type Value,
} from "../../../go-template/index.js";
import { anything, define, integer, list, string, variadic, wrongType } from "../arguments.js";
import { isSpecial, isUnforwardable } from "./addresses.js";
import { hostAddresses, InterfaceAddress } from "./interfaces.js";
import { attribute, computed, selector, sorted } from "./selection.js";

type Addresses = readonly InterfaceAddress[];

function addresses(value: Value): Addresses {
  return (value instanceof InterfaceAddress ? [value] : list(value)).map((one) => {
    if (!(one instanceof InterfaceAddress)) throw wrongType("IfAddr", one);
    return one;
  });
}

const joined = (name: string, separator: string, some: Addresses): string =>
  some.map((one) => attribute(name, one)).join(separator);
const isForwardable = ({ address }: InterfaceAddress): boolean => !isUnforwardable(address);

function offset(count: bigint, some: Addresses): Value {
  if (Math.abs(Number(count)) > some.length)
    throw new Error(`unable to seek past the end: ${count} of ${some.length}`);
  return some.slice(Number(count));
}

function unique(name: string, some: Addresses): Value {
  const keys = some.map((one) => attribute(name, one));
  return some.filter((_, at) => keys[at] !== keys[at - 1]);
}

/** The functions of go-sockaddr's templates. */
function language(all: Addresses): Functions {
  const usable = sorted("default,type,size", all.filter(isForwardable));
  const privates = usable.filter(({ address }) => isSpecial(address));
  const publics = usable.filter(({ address }) => !isSpecial(address));
  const named = (name: string): Addresses => sorted("type,size", all.filter(selector("name", name)));
  const first = (some: Addresses): string => joined("address", "", some.slice(0, 1));
  const every = (some: Addresses): string => joined("address", " ", sorted("type,size", some));
  const attr: TemplateFunction = define([string, addresses], (name, some) =>
    joined(name, "", some.slice(0, 1)),
  );
  return {
    GetAllInterfaces: define([], () => all),
    GetDefaultInterfaces: define([], () => all.filter(({ device }) => device.isDefault)),
    GetPrivateInterfaces: define([], () => privates),
    GetPublicInterfaces: define([], () => publics),
    GetPrivateIP: define([], () => first(privates)),
    GetPublicIP: define([], () => first(publics)),
    GetInterfaceIP: define([string], (name) => first(named(name).filter(isForwardable))),
    GetPrivateIPs: define([], () => every(privates)),
    GetPublicIPs: define([], () => every(publics)),
    GetInterfaceIPs: define([string], (name) => every(named(name))),
    include: define([string, string, addresses], (name, text, some) => some.filter(selector(name, text))),
    exclude: define([string, string, addresses], (name, text, some) => {
      const matches = selector(name, text);
      return some.filter((one) => !matches(one));
    }),
    sort: define([string, addresses], sorted),
    unique: define([string, addresses], unique),
    limit: define([integer, addresses], (count, some) => {
      if (count < 0) throw new Error("the limit is negative");
      return some.slice(0, Number(count));
    }),
    offset: define([anything, addresses], (count, some) =>
      offset(typeof count === "string" ? BigInt(count) : integer(count), some),
    ),
    math: define([string, string, addresses], (operation, operand, some) =>
      some.map((one) => computed(operation, operand, one)),
    ),
    join: define([string, string, addresses], joined),
    attr,
    Attr: attr,
  };
}

/** `expression` is what stands between the braces of a template. */
export function evaluateSockaddr(expression: string, all: Addresses): string {
  return parseTemplate("sockaddr", `{{ ${expression} }}`, language(all)).render(all);
}

export const functions: Functions = {
  sockaddr: variadic(1, (parts) => evaluateSockaddr(parts.map(string).join(" "), hostAddresses())),
};
