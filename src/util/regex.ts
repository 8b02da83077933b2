import { createRequire } from "node:module";

type Re2 = typeof import("re2js");

let library: Re2 | undefined;

export type CompiledRegex = ReturnType<Re2["RE2JS"]["compile"]>;

/** RE2 matches in linear time, whatever the client sends. It is loaded on first use, which most gateways never make. */
export function compileRe2(source: string): CompiledRegex {
  library ??= createRequire(import.meta.url)("re2js") as Re2;
  return library.RE2JS.compile(source);
}

export function compileRegex(source: string): (text: string) => boolean {
  const compiled = compileRe2(source);
  return (text) => compiled.test(text);
}
