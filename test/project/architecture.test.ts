import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { describe, expect, it } from "vitest";
import { ROOT } from "../support/paths.js";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");

/** Top first, as the manual's table lists them. Imports that only run down a list can form no cycle. */
const FOLDERS = [...read("docs/architecture.md").matchAll(/^\| `src\/([\w-]+)\/` \|/gm)].map(
  ([, name]) => name,
);
const SELF_CONTAINED = ["go-template", "hcl", "http", "util"];

/** After `from`, `import`, `import(`, `require(` or `new URL(`, which names the entry point of a worker. */
const RELATIVE_MODULE = /\b(?:from|import|require|new URL)\s*\(?\s*["'`](\.[^"'`]*\.js)["'`]/g;

/** Undefined for what lies in no folder of `src/`. */
const folderOf = (path: string) => /^src\/([^/]+)\//.exec(path)?.[1];

function mayImport(from: string | undefined, to: string | undefined): boolean {
  if (!from || !to) return false;
  if (from === to) return true;
  return !SELF_CONTAINED.includes(from) && FOLDERS.indexOf(from) < FOLDERS.indexOf(to);
}

function importsOf(file: string, source: string): string[] {
  return [...source.matchAll(RELATIVE_MODULE)].map(([, path = ""]) => posix.join(posix.dirname(file), path));
}

function forbiddenImports(file: string, source: string): string[] {
  return importsOf(file, source).filter((target) => !mayImport(folderOf(file), folderOf(target)));
}

/** At the top level only. An indented interface within `declare module` adds to an existing one. */
const TYPE_DECLARATION =
  /^(?:(?:export|default|declare|abstract|const) )*(?:class|enum|interface|type) (\w+)/gm;

/** Each type name that is declared more than once, with the files that declare it. */
function repeatedTypeNames(sources: readonly (readonly [file: string, source: string])[]) {
  const filesByName = new Map<string, string[]>();
  for (const [file, source] of sources) {
    for (const [, name = ""] of source.matchAll(TYPE_DECLARATION)) {
      filesByName.set(name, [...(filesByName.get(name) ?? []), file]);
    }
  }
  return Object.fromEntries([...filesByName].filter(([, files]) => files.length > 1));
}

describe("the source", () => {
  const files = readdirSync(join(ROOT, "src"), { recursive: true, encoding: "utf8" })
    .map((path) => `src/${path}`)
    .filter((path) => folderOf(path) && path.endsWith(".ts") && !path.endsWith(".test.ts"));

  it("has the folders that the manual lists", () => {
    expect(new Set(files.map(folderOf))).toEqual(new Set(FOLDERS));
  });

  it("imports one way, down that list", () => {
    const violations = files.flatMap((file) =>
      forbiddenImports(file, read(file)).map((target) => `${file} imports ${target}`),
    );
    expect(violations).toEqual([]);
  });

  it("declares no type name twice, so that each name has one meaning", () => {
    expect(repeatedTypeNames(files.map((file) => [file, read(file)]))).toEqual({});
  });
});

describe("the check", () => {
  it.each([
    'import { a } from "../cli/a.js";',
    'import {\n  a,\n  b,\n} from "../cli/a.js";',
    'import type { A } from "../cli/a.js";',
    'import "../cli/a.js";',
    'export * from "../cli/a.js";',
    'const { a } = await import(\n  "../cli/a.js"\n);',
    'type A = import("../cli/a.js").A;',
    'fork(new URL("../cli/a.js", import.meta.url));',
    'import { a } from "./redis/../../cli/a.js";',
  ])("sees the way up in %j", (source) => {
    expect(forbiddenImports("src/store/made-up.ts", source)).toEqual(["src/cli/a.js"]);
  });

  it.each([
    ["go-template", "../util/log.js", "src/util/log.js"],
    ["go-template", "../http/body.js", "src/http/body.js"],
    ["http", "../util/log.js", "src/util/log.js"],
    ["util", "../config/load.js", "src/config/load.js"],
    ["cli", "../index.js", "src/index.js"],
    ["cli", "../../test/support/raw.js", "test/support/raw.js"],
  ])("keeps %s from importing %s", (folder, path, target) => {
    expect(forbiddenImports(`src/${folder}/made-up.ts`, `import "${path}";`)).toEqual([target]);
  });

  it("allows the way down, the same folder and packages", () => {
    const source = 'import "../util/log.js"; import "./redis/link.js"; import "ipaddr.js";';
    expect(forbiddenImports("src/store/made-up.ts", source)).toEqual([]);
  });
});

describe("the check of type names", () => {
  const besidePool = (source: string) =>
    repeatedTypeNames([
      ["a.ts", "export class Pool {}"],
      ["b.ts", source],
    ]);

  it.each([
    "interface Pool {}",
    "export type Pool<T> = T[];",
    "export abstract class Pool {}",
    "export default class Pool {}",
    "const size = 1;\ndeclare const enum Pool {}",
  ])("sees the second declaration in %j", (source) => {
    expect(besidePool(source)).toEqual({ Pool: ["a.ts", "b.ts"] });
  });

  it.each([
    'import {\n  type Pool,\n} from "./a.js";',
    'export type { Pool } from "./a.js";',
    'declare module "./a.js" {\n  interface Pool {}\n}',
    "class PoolOptions {}",
  ])("sees none in %j", (source) => {
    expect(besidePool(source)).toEqual({});
  });
});
