import {
  compareStrings,
  type Functions,
  isTrue,
  type TemplateFunction,
  type Value,
} from "../../../go-template/index.js";
import { anything, define, integer, list, variadic } from "../arguments.js";
import { MAX_LOOP } from "../collections.js";
import { isEqual, toInt, toTexts } from "./values.js";

function checkSize(size: bigint | number): void {
  if (size > MAX_LOOP) throw new Error(`a list has at most ${MAX_LOOP} items, not ${size}`);
}

function concat(parts: readonly (readonly Value[])[]): Value {
  checkSize(parts.reduce((size, part) => size + part.length, 0));
  return parts.flat();
}

function steps(from: bigint, to: bigint, step: bigint): bigint[] {
  if ((to - from) * step <= 0n) return [];
  const size = (to - from + step - (step > 0n ? 1n : -1n)) / step;
  checkSize(size);
  return Array.from({ length: Number(size) }, (_, at) => from + BigInt(at) * step);
}

function seq(args: readonly Value[]): string {
  const numbers = args.map(integer);
  const to = numbers.pop();
  if (to === undefined || numbers.length > 2) return "";
  const [from = 1n, step] = numbers;
  const direction = to < from ? -1n : 1n;
  return steps(from, to + direction, step ?? direction).join(" ");
}

function slice([whole = null, ...bounds]: readonly Value[]): Value {
  const items = list(whole);
  if (items.length === 0) return null;
  const [from = 0, to = items.length] = bounds.map((bound) => Number(toInt(bound)));
  if (from < 0 || from > to || to > items.length)
    throw new Error(`slice bounds out of range [${from}:${to}]`);
  return items.slice(from, to);
}

function chunk(size: bigint, items: readonly Value[]): Value {
  if (size < 1) throw new Error("the size must be at least 1");
  return steps(0n, BigInt(items.length), size).map((at) => items.slice(Number(at), Number(at + size)));
}

/** Plain values go through a set, so that a long list of them takes linear time. */
function unique(items: readonly Value[]): Value {
  const composites: Value[] = [];
  return [...new Set(items)].filter(
    (item) => typeof item !== "object" || (!has(item, composites) && composites.push(item)),
  );
}

const has = (needle: Value, items: readonly Value[]): boolean => items.some((item) => isEqual(item, needle));
const append: TemplateFunction = define([list, anything], (items, item) => concat([items, [item]]));

export const lists: Functions = {
  list: variadic(0, (items) => items),
  tuple: variadic(0, (items) => items),
  first: define([list], (items) => items[0] ?? null),
  last: define([list], (items) => items.at(-1) ?? null),
  rest: define([list], (items) => items.slice(1)),
  initial: define([list], (items) => items.slice(0, -1)),
  append,
  push: append,
  prepend: define([list, anything], (items, item) => concat([[item], items])),
  concat: variadic(0, (parts) => concat(parts.map(list))),
  reverse: define([list], (items) => items.toReversed()),
  uniq: define([list], unique),
  without: variadic(1, ([items = null, ...unwanted]) => list(items).filter((item) => !has(item, unwanted))),
  has: define([anything, list], has),
  compact: define([list], (items) => items.filter(isTrue)),
  slice: variadic(1, slice),
  chunk: define([integer, list], chunk),
  sortAlpha: define([anything], (items) => toTexts(items).sort(compareStrings)),
  until: define([integer], (end) => steps(0n, end, end < 0 ? -1n : 1n)),
  untilStep: define([integer, integer, integer], steps),
  seq: variadic(0, seq),
};
