import type { Finding } from "../problem.js";
import { MAX_BYTES, MAX_DEPTH, type SyntaxNode, TOO_DEEP, TOO_LARGE } from "./tree.js";

/** A configuration that a program gave as an object. It shares nothing with that object. */
export interface ObjectCopy {
  /** Its offsets only give the order of the values. */
  readonly tree: SyntaxNode;
  /** The values that a file could not hold. Each is null in the tree. */
  readonly faults: readonly Finding[];
}

/** Also true of an object from another realm, such as a test runner's sandbox. */
function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function kindOf(value: unknown): string {
  if (typeof value === "number" || value === undefined) return String(value);
  return typeof value === "object" ? `an instance of ${value?.constructor?.name}` : `a ${typeof value}`;
}

/** Reads an object as the JSON of it would be read. A member that is undefined counts as absent. */
export function copyObject(root: unknown): ObjectCopy {
  const faults: Finding[] = [];
  const ancestors = new Set<unknown>();
  let size = 0;

  function copy(value: unknown, key: string): SyntaxNode {
    const offset = size;
    size += 1 + (typeof value === "string" ? value.length : 0);
    const scalar = (it: string | number | boolean | null): SyntaxNode => ({
      kind: "scalar",
      offset,
      value: it,
      text: String(it),
    });
    const refuse = (message: string): SyntaxNode => {
      faults.push({ severity: "error", key: key || undefined, message, offset });
      return scalar(null);
    };
    if (value === null || typeof value === "string" || typeof value === "boolean") return scalar(value);
    if (typeof value === "number" && Number.isFinite(value)) return scalar(value);
    if (typeof value !== "object" || !(Array.isArray(value) || isPlain(value))) {
      return refuse(`is ${kindOf(value)}; give text, a number, true, false, an array or a plain object`);
    }
    if (ancestors.has(value)) return refuse("contains itself");
    if (ancestors.size >= MAX_DEPTH) return refuse(TOO_DEEP);
    ancestors.add(value);
    const node = Array.isArray(value) ? copyList(value, key, offset) : copyMap(value, key, offset);
    ancestors.delete(value);
    return node;
  }

  function copyList(list: readonly unknown[], key: string, offset: number): SyntaxNode {
    const items: SyntaxNode[] = [];
    for (let index = 0; index < list.length && size <= MAX_BYTES; index++) {
      items.push(copy(list[index], `${key}[${index}]`));
    }
    return { kind: "list", offset, items };
  }

  function copyMap(map: object, key: string, offset: number): SyntaxNode {
    const entries = Object.entries(map).flatMap(([name, member]) => {
      if (member === undefined || size > MAX_BYTES) return [];
      size += name.length;
      return { offset: size++, name, label: name, value: copy(member, key ? `${key}.${name}` : name) };
    });
    return { kind: "map", offset, entries };
  }

  const tree = copy(root, "");
  return { tree, faults: size > MAX_BYTES ? [{ severity: "error", message: TOO_LARGE }] : faults };
}
