import type { Weights } from "../../model.js";
import { OWN_SERVICE } from "../records.js";
import type { StoredService } from "../storage/shapes.js";
import { type DefinedCheck, limitSize, readCheck } from "./check.js";
import { DefinitionError, FieldReader, fold, isBlank, isObject } from "./fields.js";

const KINDS = ["connect-proxy", "mesh-gateway", "terminating-gateway", "ingress-gateway", "api-gateway"];
const ANY_ADDRESS = ["0.0.0.0", "::", "[::]"];
const PROXY_KEYS = [
  "DestinationServiceName",
  "DestinationServiceID",
  "LocalServiceAddress",
  "LocalServicePort",
  "LocalServiceSocketPath",
  "Mode",
  "Config",
  "Upstreams",
  "MeshGateway",
  "Expose",
  "TransparentProxy",
];
const MAX_META_PAIRS = 64;
const MAX_META_VALUE_BYTES = 512;

export interface DefinedService {
  readonly id: string;
  readonly service: StoredService;
  readonly checks: readonly DefinedCheck[];
}

function metaFault(key: string, value: string): string | undefined {
  if (!/^[\w-]{1,128}$/.test(key)) return "a key is 1 to 128 letters, digits, dashes and underscores";
  if (key.startsWith("consul-")) return "the prefix consul- is reserved";
  return Buffer.byteLength(value) > MAX_META_VALUE_BYTES
    ? `the value is longer than ${MAX_META_VALUE_BYTES} bytes`
    : undefined;
}

function readMeta(fields: FieldReader): Record<string, string> {
  const pairs = Object.entries(fields.textMap("Meta")).sort(([a], [b]) => (a < b ? -1 : 1));
  if (pairs.length > MAX_META_PAIRS) fields.fail("Meta", `it holds more than ${MAX_META_PAIRS} pairs`);
  for (const [key, value] of pairs) {
    const fault = metaFault(key, value);
    if (fault) throw new DefinitionError([...fields.pathOf("Meta"), key], fault);
  }
  return Object.fromEntries(pairs);
}

function readWeights(fields: FieldReader | undefined): Weights {
  if (!fields) return { Passing: 1, Warning: 1 };
  const weights = {
    Passing: fields.integer("Passing", 1, 65535, 1),
    Warning: fields.integer("Warning", 0, 65535, fields.source === "config" ? 1 : 0),
  };
  fields.finish();
  return weights;
}

function readTaggedAddresses(fields: FieldReader | undefined): StoredService["taggedAddresses"] {
  if (!fields) return {};
  const entries = Object.entries(fields.raw).map(([tag, value]) => {
    const entry = new FieldReader(value, fields.source, [...fields.path, tag]);
    return [tag, { Address: entry.text("Address"), Port: entry.integer("Port", 0, 65535) }];
  });
  return Object.fromEntries(entries);
}

function readMesh(fields: FieldReader): Pick<StoredService, "kind" | "proxy" | "connectNative"> {
  const kind = fields.text("Kind").replace(/^typical$/, "");
  if (kind && !KINDS.includes(kind)) fields.fail("Kind", `expected one of ${KINDS.join(", ")}`);
  const connect = fields.object("Connect");
  if (connect && isObject(connect.get("SidecarService"))) {
    connect.fail("SidecarService", "the embedded registry has no service mesh; use Consul for sidecars");
  }
  const given = Object.entries(fields.object("Proxy")?.raw ?? {}).filter(([, value]) => !isBlank(value));
  const proxy = given.map(([key, value]) => [
    PROXY_KEYS.find((known) => fold(known) === fold(key)) ?? key,
    value,
  ]);
  return {
    ...(kind && { kind }),
    ...(proxy.length > 0 && { proxy: Object.fromEntries(proxy) }),
    ...(connect?.flag("Native") && { connectNative: true }),
  };
}

function readChecks(fields: FieldReader, serviceId: string, name: string): DefinedCheck[] {
  const single = fields.source === "config" ? fields.objects("Check") : (fields.object("Check") ?? []);
  const given = [single, fields.objects("Checks")]
    .flat()
    .filter(({ raw }) => !Object.values(raw).every(isBlank));
  const ids = new Set<string>();
  return given.map((each, at) => {
    const id = given.length > 1 ? `service:${serviceId}:${at + 1}` : `service:${serviceId}`;
    const check = readCheck(each, { id, name: `Service '${name}' check`, serviceId });
    if (ids.has(check.id)) throw new DefinitionError(each.path, `the check ID ${check.id} is used twice`);
    ids.add(check.id);
    return check;
  });
}

export function readService(fields: FieldReader): DefinedService {
  limitSize(fields);
  const name = fields.text("Name");
  if (!name) throw new DefinitionError(fields.path, 'a service needs a "name"', "Missing service name");
  const id = fields.text("ID") || name;
  if (id === OWN_SERVICE) fields.fail("ID", `the ID ${OWN_SERVICE} is the registry's own`);
  const address = fields.text("Address");
  if (ANY_ADDRESS.includes(address)) {
    const reason = "nothing can connect to this address; leave it out to use the node's";
    throw new DefinitionError(fields.pathOf("Address"), reason, `Invalid service address: ${reason}`);
  }
  const socketPath = fields.text("SocketPath");
  const service: StoredService = {
    source: fields.source,
    name,
    tags: fields.texts("Tags"),
    address,
    port: fields.integer("Port", 0, 65535),
    meta: readMeta(fields),
    weights: readWeights(fields.object("Weights")),
    taggedAddresses: readTaggedAddresses(fields.object("TaggedAddresses")),
    enableTagOverride: fields.flag("EnableTagOverride"),
    ...(socketPath && { socketPath }),
    ...readMesh(fields),
  };
  const checks = readChecks(fields, id, name);
  fields.finish("Token", "Namespace", "Partition", "Locality");
  return { id, service, checks };
}
