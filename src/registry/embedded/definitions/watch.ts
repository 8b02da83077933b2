import type { HttpTarget } from "../../watches/handlers.js";
import { type WatchTarget, watchTargetOf } from "../../watches/target.js";
import { DATACENTER } from "../records.js";
import { DefinitionError, type FieldReader, isBlank } from "./fields.js";
import { readRequest } from "./probe.js";

const HTTP_TIMEOUT_MS = 10_000;

export interface DefinedWatch {
  readonly target: WatchTarget;
  readonly handler: { readonly command: string | readonly string[] } | HttpTarget;
}

function readHttpHandler(watch: FieldReader): HttpTarget {
  const fields =
    watch.object("http_handler_config") ??
    watch.fail("http_handler_config", "is required for an HTTP handler");
  const http = {
    ...readRequest(fields, "path", "POST"),
    timeoutMs: fields.duration("timeout") || HTTP_TIMEOUT_MS,
  };
  fields.finish();
  return http;
}

function readHandler(fields: FieldReader): DefinedWatch["handler"] {
  const type = fields.text("handler_type") || "script";
  if (type !== "script" && type !== "http") fields.fail("handler_type", 'expected "script" or "http"');
  const [key, second] = ["handler", "args", "http_handler_config"].filter(
    (name) => !isBlank(fields.get(name)),
  );
  if (second) fields.fail(second, `a watch has one handler, and this one has ${key} already`);
  if (type === "http") return readHttpHandler(fields);
  if (key === "handler") return { command: fields.text(key) };
  if (key !== "args")
    throw new DefinitionError(fields.path, 'a watch needs handler, args, or the handler_type "http"');
  const command = fields.texts(key);
  return command[0] ? { command } : fields.fail(key, "the first item must name a program");
}

export function readWatch(fields: FieldReader): DefinedWatch {
  const parameters = {
    type: fields.text("type"),
    key: fields.text("key"),
    prefix: fields.text("prefix"),
    service: fields.text("service"),
    tag: fields.texts("tag"),
    passingonly: fields.flag("passingonly"),
    state: fields.text("state"),
    name: fields.text("name"),
  };
  const target = watchTargetOf(parameters, (name, reason) => fields.fail(name, reason));
  if ((fields.text("datacenter") || DATACENTER) !== DATACENTER)
    fields.fail("datacenter", `the embedded registry has only ${DATACENTER}`);
  const handler = readHandler(fields);
  fields.finish("token", "stale");
  return { target, handler };
}
