import { validateHeaderName, validateHeaderValue } from "node:http";
import type { HttpProbe, Schedule, ScriptProbe, StoredCheck, TcpProbe } from "../storage/shapes.js";
import { DefinitionError, type FieldReader, isBlank } from "./fields.js";

const UNSUPPORTED = [
  "GRPC",
  "H2PING",
  "UDP",
  "DockerContainerID",
  "OSService",
  "AliasService",
  "AliasNode",
  "TCPUseTLS",
];
const SCRIPTS_REFUSED =
  "Scripts are disabled on this agent from remote calls; to enable, configure 'enable_script_checks' to true";
const MAX_RUNS = 1_000_000;

/** These settings do not apply to every kind of check. Where they do not, they are ignored rather than refused. */
export const PROBE_SETTINGS = [
  "Method",
  "Header",
  "Body",
  "TLSServerName",
  "TLSSkipVerify",
  "DisableRedirects",
  "Shell",
  "GRPCUseTLS",
  "H2PingUseTLS",
  "Timeout",
  "SuccessBeforePassing",
  "FailuresBeforeWarning",
  "FailuresBeforeCritical",
];

function readSchedule(fields: FieldReader): Schedule {
  const timeout = fields.duration("Timeout");
  const failuresBeforeCritical = fields.integer("FailuresBeforeCritical", 0, MAX_RUNS);
  return {
    interval:
      fields.duration("Interval") || fields.fail("Interval", "must be > 0 for script, HTTP and TCP checks"),
    ...(timeout > 0 && { timeout }),
    successBeforePassing: fields.integer("SuccessBeforePassing", 0, MAX_RUNS),
    failuresBeforeWarning: fields.integer("FailuresBeforeWarning", 0, MAX_RUNS) || failuresBeforeCritical,
    failuresBeforeCritical,
  };
}

function readHeaders(fields: FieldReader | undefined): HttpProbe["headers"] {
  if (!fields) return {};
  const entries = Object.entries(fields.raw).map(([name, given]): [string, string[]] => {
    const values: unknown[] = [given ?? []].flat();
    if (!values.every((value) => typeof value === "string"))
      return fields.fail(name, "expected a list of strings");
    try {
      validateHeaderName(name);
      for (const value of values) validateHeaderValue(name, value);
    } catch {
      fields.fail(name, "holds a character that a header cannot have");
    }
    return [name.toLowerCase(), values];
  });
  return Object.fromEntries(entries.filter(([, values]) => values.length > 0));
}

/** What HTTP checks and HTTP handlers have in common. */
export function readRequest(
  fields: FieldReader,
  urlKey: string,
  defaultMethod: string,
): Pick<HttpProbe, "url" | "method" | "headers" | "tlsSkipVerify"> {
  const url = fields.text(urlKey).trim();
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    fields.fail(urlKey, "expected a URL that starts with http:// or https://");
  const method = fields.text("Method").toUpperCase() || defaultMethod;
  if (!/^[A-Z-]+$/.test(method)) fields.fail("Method", "expected an HTTP method, such as GET");
  const headers = readHeaders(fields.object("Header"));
  return { url, method, headers, tlsSkipVerify: fields.flag("TLSSkipVerify") };
}

function readHttp(fields: FieldReader): HttpProbe {
  return {
    type: "http",
    ...readRequest(fields, "HTTP", "GET"),
    body: fields.text("Body"),
    tlsServerName: fields.text("TLSServerName"),
    disableRedirects: fields.flag("DisableRedirects"),
    ...readSchedule(fields),
  };
}

function readTcp(fields: FieldReader): TcpProbe {
  const [, bracketed, plain, digits] =
    /^(?:\[([^\]]+)\]|([^:/\s]*)):(\d+)$/.exec(fields.text("TCP").trim()) ?? [];
  const port = Number(digits);
  if (!(port >= 1 && port <= 65535)) fields.fail("TCP", "expected host:port");
  return { type: "tcp", host: bracketed || plain || "localhost", port, ...readSchedule(fields) };
}

function readScript(fields: FieldReader, key: string): ScriptProbe {
  const args =
    key === "Script" ? [fields.text("Shell") || "/bin/sh", "-c", fields.text(key)] : fields.texts(key);
  if (!args[0]) fields.fail(key, "the first item must name a program");
  return { type: "script", args, ...readSchedule(fields) };
}

/** What the check does. */
export function readTest(fields: FieldReader): StoredCheck["test"] {
  const isSet = (name: string): boolean => !isBlank(fields.get(name));
  const scripts = ["Args", "ScriptArgs", "Script"].filter(isSet);
  if (scripts[0] && fields.source !== "config") {
    throw new DefinitionError(
      fields.pathOf(scripts[0]),
      "scripts run only from config_dir",
      SCRIPTS_REFUSED,
      500,
    );
  }
  const unsupported = UNSUPPORTED.find(isSet);
  if (unsupported)
    fields.fail(
      unsupported,
      "the embedded registry runs only HTTP, TCP, TTL and script checks; use Consul for this one",
    );

  const ttl = fields.duration("TTL");
  const [kind, second] = [...["HTTP", "TCP"].filter(isSet), ...scripts, ...(ttl > 0 ? ["TTL"] : [])];
  if (!kind)
    throw new DefinitionError(
      fields.path,
      "a check needs a TTL, or else HTTP, TCP or a script with an Interval",
    );
  if (second) fields.fail(second, `a check is of one kind, and this one has ${kind} already`);
  if (kind === "HTTP") return readHttp(fields);
  if (kind === "TCP") return readTcp(fields);
  if (kind !== "TTL") return readScript(fields, kind);
  if (fields.duration("Interval") > 0) fields.fail("Interval", "Interval and TTL cannot both be specified");
  return { type: "ttl", ttl };
}
