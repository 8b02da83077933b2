import type { Report } from "../../../config/problem.js";
import type { Scalar, SyntaxNode } from "../../../config/syntax/tree.js";
import { didYouMean, type Flag, toggle } from "../../flags.js";

/** Where a value stands. */
export class KeyPlace {
  constructor(
    readonly report: Report,
    readonly key: string,
    readonly offset: number | undefined,
  ) {}

  inside(name: string, offset: number): KeyPlace {
    return new KeyPlace(this.report, this.key ? `${this.key}.${name}` : name, offset);
  }

  note(severity: "error" | "warning", message: string): undefined {
    this.report.add({ severity, key: this.key, message, offset: this.offset });
    return undefined;
  }
}

/** Reads one occurrence of a key. `before` is what earlier ones gave, in this file or another. */
export type KeyReader<Value> = (
  node: SyntaxNode,
  place: KeyPlace,
  before: Value | undefined,
) => Value | undefined;

type BlockShape = Readonly<Record<string, (node: SyntaxNode, place: KeyPlace, before: never) => unknown>>;

/** `place` is that of the block's last occurrence. */
export type BlockValue<Shape extends BlockShape> = {
  readonly [Name in keyof Shape]?: ReturnType<Shape[Name]>;
} & { readonly place: KeyPlace };

export const itemsOf = (node: SyntaxNode): readonly SyntaxNode[] =>
  node.kind === "list" ? node.items : [node];

export function scalar<Value>(expects: string, parse: (node: Scalar) => Value | undefined): KeyReader<Value> {
  return (node, place) =>
    (node.kind === "scalar" ? parse(node) : undefined) ?? place.note("error", `expected ${expects}`);
}

/** Takes what a flag takes. */
export const like = <Value>(flag: Flag<Value | undefined>): KeyReader<Value> =>
  scalar(flag.expects, ({ text }) => flag.parse(text, undefined));

export const string = scalar("a string", ({ text }) => text);
export const boolean = like<boolean>(toggle(""));

/** A list of strings, or one string that has commas between them. Later occurrences add to it. */
export const strings =
  (item: KeyReader<string> = string): KeyReader<readonly string[]> =>
  (node, place, before = []) => {
    const parts = (whole: Scalar): Scalar[] =>
      whole.text.split(",").flatMap((text) => (text ? { ...whole, text } : []));
    const items = node.kind === "scalar" ? parts(node) : itemsOf(node);
    return [...before, ...items.flatMap((each) => item(each, place, undefined) ?? [])];
  };

/** A block's keys match in any case. If it is given again, it is merged with the earlier one key by key. */
export function block<Shape extends BlockShape>(shape: Shape): KeyReader<BlockValue<Shape>> {
  return (node, place, before) => {
    const value: Record<string, unknown> = { ...before, place };
    for (const item of itemsOf(node)) {
      if (item.kind !== "map") return place.note("error", "expected a block in { }");
      for (const entry of item.entries) {
        const name = entry.name.toLowerCase();
        const at = place.inside(entry.name, entry.offset);
        const read = Object.hasOwn(shape, name) ? shape[name] : undefined;
        if (!read) at.note("error", `unknown key${didYouMean(name, Object.keys(shape))}`);
        else if (entry.value.kind !== "scalar" || entry.value.value !== null) {
          value[name] = read(entry.value, at, value[name] as never) ?? value[name];
        }
      }
    }
    return value as BlockValue<Shape>;
  };
}

/** A block that may be repeated, each time for another thing. */
export function blocks<Value>(one: KeyReader<Value>): KeyReader<Value[]> {
  return (node, { report, key, offset }, all = []) => {
    for (const item of itemsOf(node)) {
      const place = new KeyPlace(report, key, item === node ? offset : item.offset);
      const value = one(item, place, undefined);
      if (value !== undefined) all.push(value);
    }
    return all;
  };
}

/** The block of a feature that is not there. What counts is whether it is switched on. */
export interface FeatureSwitch {
  readonly place: KeyPlace;
  readonly enabled?: boolean | undefined;
  /** Whether it has a key that turns it on when `enabled` does not say. */
  readonly implied?: boolean | undefined;
}

export function feature(...implying: string[]): KeyReader<FeatureSwitch> {
  return (node, place, before) => {
    let { enabled, implied } = before ?? {};
    for (const item of itemsOf(node)) {
      if (item.kind !== "map") return place.note("error", "expected a block in { }");
      for (const { name, offset, value } of item.entries) {
        const key = name.toLowerCase();
        if (key === "enabled") enabled = boolean(value, place.inside(name, offset), undefined);
        else if (implying.includes(key)) implied ||= value.kind !== "scalar" || Boolean(value.value);
      }
    }
    return { place, enabled, implied };
  };
}
