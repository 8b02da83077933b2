/** Finds the middlewares that a router names, in tags and in the dynamic file, and unfolds chains. */

import { isDeepStrictEqual } from "node:util";
import { inFile, notInFile, type RouterContext } from "./context.js";
import {
  type DefinedElement,
  elementKey,
  elementsAt,
  RouterRefusal,
  referenceIn,
  tagFor,
} from "./definition.js";
import { signatureOf, treeOf } from "./labels.js";
import type { MiddlewareDefinition } from "./middlewares/definition.js";
import { compileMiddlewares } from "./middlewares/index.js";
import { isValueMap, OptionError, OptionReader } from "./middlewares/options.js";

export const MAX_MIDDLEWARES = 64;

export interface FoundMiddleware extends MiddlewareDefinition {
  /** The tag that sets an option, or else the one that leads to the middleware. */
  tagOf(option: string): string;
}

/** The names in a chain. Undefined for a middleware of another type. */
function chainIn({ name, value, tagOf }: FoundMiddleware): string[] | undefined {
  const types = isValueMap(value) ? Object.entries(value) : [];
  const [type, options] = types.length === 1 ? (types[0] ?? []) : [];
  if (type?.toLowerCase() !== "chain") return undefined;
  try {
    const reader = new OptionReader("chain", options ?? null, () => {});
    const names = reader.list("middlewares");
    reader.refuseUnread();
    return names.length > 0 ? names : reader.refuse("middlewares", "is missing; add it");
  } catch (error) {
    if (!(error instanceof OptionError)) throw error;
    throw new RouterRefusal(tagOf(error.option), `middleware ${name}: "${error.option}" ${error.message}`);
  }
}

function fromTags({ value: element }: DefinedElement): FoundMiddleware {
  const { name, labels, fault } = element;
  if (fault) throw new RouterRefusal(fault.tag, fault.message);
  return { name, value: treeOf(labels), fromFile: false, tagOf: (option) => tagFor(element, option) };
}

type FinderContext = Pick<RouterContext, "file" | "forwardUrls" | "lookUp">;

export class MiddlewareFinder {
  readonly #protocol: "http" | "tcp";
  readonly #context: FinderContext;
  readonly #skipsTags: boolean;
  readonly #found: FoundMiddleware[] = [];
  #count = 0;

  /** With `file only`, the middlewares of tags are passed over, since no catalog is at hand. */
  constructor(protocol: "http" | "tcp", context: FinderContext, scope?: "file only") {
    this.#skipsTags = scope !== undefined;
    this.#protocol = protocol;
    this.#context = context;
  }

  /** Outermost first. */
  get found(): readonly FoundMiddleware[] {
    return this.#found;
  }

  /** `tag` names them, and `within` holds the chains that lead to them. Throws a `RouterRefusal`. */
  add(references: readonly string[], tag: string, within: readonly FoundMiddleware[] = []): void {
    for (const reference of references) {
      if (++this.#count > MAX_MIDDLEWARES)
        throw new RouterRefusal(tag, `the router has more than ${MAX_MIDDLEWARES} middlewares and chains`);
      const isLocalToFile = within.at(-1)?.fromFile && !reference.includes("@");
      if (this.#skipsTags && reference.endsWith("@consulcatalog")) continue;
      const middleware = this.#find(isLocalToFile ? `${reference}@file` : reference, tag);
      const path = [...within, middleware];
      if (within.some(({ name }) => name === middleware.name))
        throw new RouterRefusal(
          tag,
          `the chain leads back to itself: ${path.map(({ name }) => name).join(" → ")}`,
        );
      const chain = this.#protocol === "http" ? chainIn(middleware) : undefined;
      if (chain) this.add(chain, middleware.tagOf("chain"), path);
      else this.#found.push(middleware);
    }
  }

  #find(reference: string, tag: string): FoundMiddleware {
    const { name, provider } = referenceIn(reference);
    const refuse = (rest: string): never => {
      throw new RouterRefusal(tag, `the middleware ${JSON.stringify(reference.slice(0, 200))} ${rest}`);
    };
    const inDynamicFile = inFile(this.#context.file?.[this.#protocol].middlewares, name);
    if (provider === "file") {
      if (inDynamicFile === undefined) refuse(notInFile(this.#context));
      return { name: reference, value: inDynamicFile ?? null, fromFile: true, tagOf: () => tag };
    }
    if (provider !== "consulcatalog")
      refuse("is of a provider that the gateway lacks; it has @consulcatalog and @file");
    const definitions = elementsAt(
      this.#context.lookUp,
      elementKey(this.#protocol, "middleware", name),
      "distinct",
    );
    const [first] = definitions;
    if (!first)
      return refuse(`is defined by no service${inDynamicFile ? `; did you mean "${name}@file"?` : ""}`);
    const middleware = fromTags(first);
    for (const other of definitions.slice(1)) {
      const rival = fromTags(other);
      if (signatureOf(first.value.labels) === signatureOf(other.value.labels)) continue;
      if (this.#meanTheSame(middleware, rival)) continue;
      const services = `${JSON.stringify(first.service)} and ${JSON.stringify(other.service)}`;
      refuse(`is defined differently by the services ${services}; make them agree, or rename one`);
    }
    return middleware;
  }

  /** Two may differ in their spelling alone: in blanks, in `true` and `1`, or in a default that one writes out. */
  #meanTheSame(a: FoundMiddleware, b: FoundMiddleware): boolean {
    if (this.#protocol === "tcp") return false;
    const chains = [chainIn(a), chainIn(b)];
    if (chains[0] || chains[1]) return isDeepStrictEqual(chains[0], chains[1]);
    const [first, second] = [a, b].map((each) => compileMiddlewares([each], this.#context));
    if (!first || !second || first.refusal || second.refusal) return false;
    return isDeepStrictEqual([first.steps, first.settings], [second.steps, second.settings]);
  }
}
