/** What answers must look like. Only the fields that we rely on are checked; others pass untouched. */
export type ResponseValidator = (value: unknown) => boolean;

const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const number: ResponseValidator = (value) => typeof value === "number";
export const text: ResponseValidator = (value) => typeof value === "string";
export const boolean: ResponseValidator = (value) => typeof value === "boolean";

export function optional(shape: ResponseValidator): ResponseValidator {
  return (value) => value === undefined || value === null || shape(value);
}

export function listOf(shape: ResponseValidator): ResponseValidator {
  return (value) => Array.isArray(value) && value.every(shape);
}

export function mapOf(shape: ResponseValidator): ResponseValidator {
  return (value) => isMap(value) && Object.values(value).every(shape);
}

function record(fields: Record<string, ResponseValidator>): ResponseValidator {
  const entries = Object.entries(fields);
  return (value) => isMap(value) && entries.every(([name, shape]) => shape(value[name]));
}

const meta = optional(mapOf(text));

export const tags = optional(listOf(text));
export const kvEntry = record({ Key: text, Value: optional(text) });
export const node = record({ Node: text, Address: text, Meta: meta });
export const check = record({ Status: text });
export const service = record({
  ID: text,
  Service: text,
  Tags: tags,
  Address: optional(text),
  Port: optional(number),
  Ports: optional(listOf(record({ Port: number }))),
  SocketPath: optional(text),
  Meta: meta,
  Weights: optional(record({ Passing: number, Warning: number })),
  Proxy: optional(record({ DestinationServiceName: optional(text), DestinationServiceID: optional(text) })),
});
export const serviceHealth = record({ Node: node, Service: service, Checks: listOf(check) });
export const nodeServices = record({ Node: node, Services: mapOf(service) });
export const event = record({ ID: text, Name: text, Payload: optional(text) });
export const meshRoots = record({ TrustDomain: text, Roots: optional(listOf(record({ RootCert: text }))) });
export const meshLeaf = record({ CertPEM: text, PrivateKeyPEM: text });
const clusterList = optional(listOf(record({})));
const wrappedImports = record({ Partition: text, ImportedServices: clusterList });
export const clusterAnswer: ResponseValidator = (value) => clusterList(value) || wrappedImports(value);
export const permission = record({ Allow: boolean });
export const agent = record({ Config: record({ NodeName: text, Datacenter: text }) });
