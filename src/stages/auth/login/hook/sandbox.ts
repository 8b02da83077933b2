import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import {
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSContext,
  type QuickJSSyncVariant,
} from "quickjs-emscripten-core";
import { messageOf } from "../../../../util/log.js";
import { fitForLog, format } from "./format.js";
import { type HookJob, type HookResult, TIME_LIMIT_MS, TOO_SLOW } from "./protocol.js";

/** Node's types leave it out. */
declare const WebAssembly: {
  compile(bytes: Buffer): Promise<object>;
  Memory: new (pages: { initial: number; maximum: number }) => object;
};

const PAGES_PER_MIB = 16;
/** QuickJS's own limit does not count every allocation in this build, so the bound is that of its memory. */
const MEMORY = { initial: 16 * PAGES_PER_MIB, maximum: 64 * PAGES_PER_MIB };
const STACK_BYTES = 256 * 1024;
const MAX_RESULT_LENGTH = 256 * 1024;
const MAX_LOG_LINES = 20;

/** Runs before the hook's file and gives the function that calls the hook. Only strings cross the boundary. */
const DRIVER = `(write) => {
  const { parse, stringify } = JSON;
  const typeOf = (value) => Object.prototype.toString.call(value).slice(8, -1);
  const printable = (value) => {
    try {
      return typeof value === "object" && !(value instanceof Error) ? parse(stringify(value))
        : Number.isFinite(value) ? value : String(value);
    } catch {
      return typeOf(value);
    }
  };
  globalThis.exports = undefined;
  globalThis.log = (...values) => void write(stringify(values.map(printable)));
  globalThis.console = { log, debug: log, info: log, warn: log, error: log, trace: log, dir: log };
  return (username, password, body) => {
    if (typeof exports !== "function") throw "it does not set exports to a function";
    const result = exports(parse(username), parse(password), parse(body));
    if (!result) return "null";
    if (typeOf(result) !== "Object") throw "its result must be an object or falsy, not " + typeOf(result);
    const members = {};
    for (const [name, type] of [["body", "Object"], ["url", "String"], ["allowedApplications", "Array"]]) {
      const value = (members[name] = result[name] ?? undefined);
      if (value !== undefined && typeOf(value) !== type) throw name + " must be " + type + ", not " + typeOf(value);
    }
    const json = stringify(members);
    if (json.length > ${MAX_RESULT_LENGTH}) throw "its result is longer than ${MAX_RESULT_LENGTH} characters";
    return json;
  };
}`;

const require = createRequire(import.meta.url);
const BUILD = "@jitl/quickjs-wasmfile-release-sync";
const variant: QuickJSSyncVariant = (await import(BUILD)).default;
const wasmModule = await WebAssembly.compile(await readFile(require.resolve(`${BUILD}/wasm`)));

/** Each run gets a whole engine, memory and all, so nothing is left for the next and nothing needs freeing. */
export async function runInSandbox(job: HookJob, log: (line: string) => void): Promise<HookResult> {
  const wasmMemory = new WebAssembly.Memory(MEMORY);
  const engine = await newQuickJSWASMModuleFromVariant(newVariant(variant, { wasmModule, wasmMemory }));
  const runtime = engine.newRuntime({ maxStackSizeBytes: STACK_BYTES });
  const context = runtime.newContext();
  const deadline = performance.now() + TIME_LIMIT_MS;
  let late = false;
  runtime.setInterruptHandler(() => {
    late = performance.now() > deadline;
    return late;
  });
  try {
    return { result: callHook(context, job, log) };
  } catch (error) {
    return { error: late ? TOO_SLOW : fitForLog(describe(error), job.password) };
  }
}

function callHook(context: QuickJSContext, job: HookJob, log: (line: string) => void): string {
  let lines = 0;
  const write = context.newFunction("write", (values) => {
    if (++lines > MAX_LOG_LINES) return;
    log(fitForLog(format(JSON.parse(context.getString(values))), job.password));
  });
  const driver = context.evalCode(DRIVER, "gateway", { type: "global" }).unwrap();
  const call = context.callFunction(driver, context.undefined, write).unwrap();
  context.evalCode(job.source, "hook", { type: "global" }).unwrap();
  // As JSON, because the engine's strings end at a NUL on their way in.
  const values = [JSON.stringify(job.username), JSON.stringify(job.password), job.body];
  const handles = values.map((value) => context.newString(value));
  return context.getString(context.callFunction(call, context.undefined, handles).unwrap());
}

function describe(error: unknown): string {
  const line = /\bhook:(\d+)/.exec(error instanceof Error ? String(error.stack) : "")?.[1];
  return line ? `line ${line}: ${messageOf(error)}` : messageOf(error);
}
