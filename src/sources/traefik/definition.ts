/** What an instance's labels define. All of it is plain data. */

import type { DefinitionLookup, TagProblem } from "../tags/dialect.js";
import { labelFor, shownLabel, type TraefikLabel, treeOf } from "./labels.js";
import { OptionError, OptionReader } from "./middlewares/options.js";

export type TraefikProtocol = "http" | "tcp" | "udp";
export type TraefikKind = "router" | "service" | "middleware";

/** A tag as it may be shown, and what is wrong with it. */
export type LabelFault = Pick<TagProblem, "tag" | "message">;
export type LabelNote = Omit<TagProblem, "service">;

/** A router, a service or a middleware. */
export interface TraefikElement {
  readonly protocol: TraefikProtocol;
  readonly kind: TraefikKind;
  readonly name: string;
  /** In the order of their fields. Those that may differ by instance are left out. */
  readonly labels: readonly TraefikLabel[];
  /** What messages name where no label is at fault: its rule, its first label, or `traefik.enable`. */
  readonly tag: string;
  /** Set if a tag that could belong to it cannot be read. */
  readonly fault?: LabelFault;
  /** For a router: its own rule, or else the default one. */
  readonly rule?: string;
  /** For a router: the service that it names, or else the only one of its instance. */
  readonly target?: string;
  /** For a router that `consulcatalog.canary` sets apart. */
  readonly canary?: true;
  /** Whether a service is reached through the mesh. It is false only where that departs from the defaults. */
  readonly connect?: boolean;
  /** For a service that is declared by name with no router beside it, and is thus offered to those of others. */
  readonly offered?: true;
}

/** An element, or else the remarks on a service's tags that belong to none. */
export type TraefikValue = TraefikElement | { readonly kind: "notes"; readonly notes: readonly LabelNote[] };

export type TraefikLookup = DefinitionLookup<TraefikValue>;

/** An element, and the service in the catalog whose tags define it. */
export interface DefinedElement {
  readonly service: string;
  readonly value: TraefikElement;
}

export const elementKey = (protocol: TraefikProtocol, kind: TraefikKind, name: string): string =>
  `${protocol === "http" ? "" : `${protocol.toUpperCase()} `}${kind} ${name}`;

export const keyOfElement = ({ protocol, kind, name }: TraefikElement): string =>
  elementKey(protocol, kind, name);

/** The key of an element never leads to notes. */
export const elementsAt = (
  lookUp: TraefikLookup,
  key: string,
  which?: "distinct",
): readonly DefinedElement[] => lookUp(key, which) as readonly DefinedElement[];

export function tagFor(element: TraefikElement, field: string): string {
  const label = labelFor(element.labels, field);
  return label ? shownLabel(label) : element.tag;
}

/** Thrown while a router is translated, if it must not be served. */
export class RouterRefusal extends Error {
  readonly fault: LabelFault;

  constructor(tag: string, message: string) {
    super(message);
    this.fault = { tag, message };
  }
}

/** Splits `name@provider`. A name without a provider is of the catalog. */
export function referenceIn(text: string): { name: string; provider: string } {
  const [, name = text, provider = "consulcatalog"] = /^([^@]*)@(.*)$/s.exec(text) ?? [];
  return { name, provider };
}

export type LabelWarner = (fault: LabelFault) => void;

/** Gives the element's options to `read`. A bad option, or one that `read` does not ask for, is a `RouterRefusal`. */
export function readElement<Result>(
  element: TraefikElement,
  warn: LabelWarner,
  read: (options: OptionReader) => Result,
): Result {
  const faultOf = (option: string, rest: string): LabelFault => {
    const field = option.replace(/^\./, "");
    return { tag: tagFor(element, field), message: `${keyOfElement(element)}: "${field}" ${rest}` };
  };
  try {
    const options = new OptionReader("", treeOf(element.labels), (option, rest) =>
      warn(faultOf(option, rest)),
    );
    const result = read(options);
    options.refuseUnread();
    return result;
  } catch (error) {
    if (!(error instanceof OptionError)) throw error;
    const { tag, message } = faultOf(error.option, error.message);
    throw new RouterRefusal(tag, message);
  }
}
