import type { Functions } from "../../go-template/index.js";
import { define, string } from "./arguments.js";

const variable = (name: string): string | undefined =>
  Object.hasOwn(process.env, name) ? process.env[name] : undefined;

export const environment: Functions = {
  env: define([string], (name) => variable(name) ?? ""),
  envOrDefault: define([string, string], (name, fallback) => variable(name) ?? fallback),
  mustEnv: define([string], (name) => {
    const value = variable(name);
    if (!value) throw new Error(`required environment variable ${name} is empty`);
    return value;
  }),
};
