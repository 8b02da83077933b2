import { pairsOf, splitPair } from "./query.js";
import { escapeByte, segmentsOf, toBytes, toWire } from "./spelling.js";
import { pathEnd, resolveDotSegments } from "./target.js";
import { Template, type Values } from "./template.js";

/** One segment of a route. `text` is the literal, or the name of a `:parameter` or of a `*rest`. */
export interface Step {
  readonly kind: "literal" | "parameter" | "rest";
  readonly text: string;
}

/** A path and its query, which has no `?`. */
export interface Place {
  readonly path: string;
  readonly query: string;
}

function toStep(segment: string): Step {
  if (segment.startsWith("*")) return { kind: "rest", text: segment.slice(1) };
  if (segment.startsWith(":")) return { kind: "parameter", text: segment.slice(1) };
  return { kind: "literal", text: segment };
}

const forQuery = (value: string): string => value.replace(/[&+=#;]|%(?![0-9a-f]{2})/gi, escapeByte);
const forSegment = (value: string): string => value.replaceAll("+", "%20").replace(/[/?\\]/g, escapeByte);
const forSegments = (value: string): string =>
  value
    .split(/\/|%2f/i)
    .map(forSegment)
    .join("/");
const isPlain = (path: string): boolean => resolveDotSegments(path) === path;

/** One entry of `patterns`: maps a public path to its target, and back. */
export class Pattern {
  /** As configured. */
  readonly text: string;
  readonly steps: readonly Step[];
  /** Of several targets that fit a link, the one that spells out more of it is meant. */
  readonly specificity: number;
  readonly #names: readonly string[];
  readonly #restName: string | undefined;
  readonly #path: Template;
  readonly #query: Template;
  readonly #pairs: readonly (readonly [name: string, value: Template])[];

  constructor(text: string, target: string) {
    this.text = text;
    this.steps = segmentsOf(toWire(text)).map(toStep);
    this.#names = this.steps.flatMap((step) => (step.kind === "literal" ? [] : step.text));
    this.#restName = this.steps.at(-1)?.kind === "rest" ? this.#names.at(-1) : undefined;
    const wire = toWire(target.startsWith("/") ? target : `/${target}`);
    const end = pathEnd(wire);
    const query = wire.slice(end + 1);
    this.#path = new Template(wire.slice(0, end), this.#names).dropSlashBefore(this.#restName);
    this.#query = new Template(query, this.#names);
    this.#pairs = pairsOf(query)
      .map(splitPair)
      .map(([name, value]) => [toBytes(name), new Template(value, this.#names)]);
    this.specificity = this.#path.literalLength + this.#query.literalLength;
  }

  /** Takes the values in the order of the steps. Undefined if they would form a dot segment. */
  forward(captured: readonly string[]): Place | undefined {
    const values: Values = new Map(this.#names.map((name, index) => [name, captured[index] ?? ""]));
    const path = this.#path.fill(values);
    return isPlain(path) ? { path, query: this.#query.fill(values, forQuery) } : undefined;
  }

  /** The public place that leads to `link`, with the query parameters that the target does not set. */
  backward(link: Place): Place | undefined {
    const values: Values = new Map();
    const take = (name: string, value: string): boolean => {
      const earlier = values.get(name);
      values.set(name, value);
      if (earlier !== undefined && toBytes(earlier) !== toBytes(value)) return false;
      return name === this.#restName ? value.startsWith("/") : !value.includes("/");
    };
    const takeFromQuery = (name: string, value: string): boolean =>
      take(name, name === this.#restName ? forSegments(value) : forSegment(value));

    const otherSpelling = link.path.endsWith("/") ? link.path.slice(0, -1) : `${link.path}/`;
    if (!this.#path.read(link.path, take)) {
      values.clear();
      if (!this.#path.read(otherSpelling, take)) return undefined;
    }
    const pairs = pairsOf(link.query);
    for (const [name, template] of this.#pairs) {
      const index = pairs.findIndex((pair) => toBytes(splitPair(pair)[0]) === name);
      const [pair] = index < 0 ? [] : pairs.splice(index, 1);
      if (pair === undefined || !template.read(splitPair(pair)[1], takeFromQuery)) return undefined;
    }
    const path = this.#publicPath(values);
    return path === undefined ? undefined : { path, query: pairs.join("&") };
  }

  #publicPath(values: Values): string | undefined {
    let path = "";
    for (const step of this.steps) {
      const value = step.kind === "literal" ? step.text : values.get(step.text);
      if (value === undefined) return undefined;
      path += step.kind === "rest" ? value : `/${value}`;
    }
    if (path === "" || (this.text.endsWith("/") && this.#restName === undefined)) path += "/";
    return isPlain(path) ? path : undefined;
  }
}
