import { posix } from "node:path";
import type { Functions } from "../../../go-template/index.js";
import { define, string } from "../arguments.js";

const clean = (path: string): string => posix.normalize(path).replace(/(?<=.)\/$/s, "");

const base = define([string], (path) => posix.basename(path) || (path ? "/" : "."));
const dir = define([string], (path) => clean(path.slice(0, path.lastIndexOf("/") + 1)));
const ext = define([string], (path) =>
  path.lastIndexOf(".") > path.lastIndexOf("/") ? path.slice(path.lastIndexOf(".")) : "",
);
const isAbs = define([string], (path) => path.startsWith("/"));

export const paths: Functions = {
  base,
  dir,
  ext,
  isAbs,
  clean: define([string], clean),
  osBase: base,
  osDir: dir,
  osExt: ext,
  osIsAbs: isAbs,
  osClean: define([string], clean),
};
