import { z } from "zod";
import { inputOf, type Schema } from "./shape.js";

/** A section of the file, with the name that messages give it. */
export interface SchemaSection {
  readonly key: string;
  readonly shape: Readonly<Record<string, Schema>>;
  readonly parent: SchemaSection | undefined;
}

const flag = (name: string): string => `it is set on the command line, by the flag -${name}`;

/**
 * Keys that people often write, where the real setting has another name. The first that matches the whole path is
 * used.
 */
const ELSEWHERE: readonly (readonly [path: RegExp, advice: string])[] = [
  [/^((proxy|server|http)[._])?(port|listen)$/, flag("port")],
  [/^((proxy|server|http)[._])?(addr|address|bind|host)$/, flag("addr")],
  [/^admin[._-](port|listen)$/, flag("admin-port")],
  [/^admin[._-](addr|address|bind|host)$/, flag("admin-addr")],
  [/^monitor([_-]port)?$/, flag("monitor-port")],
  [/^monitor[_-]addr(ess)?$/, flag("monitor-addr")],
  [/^consul[._-](base|prefix)$/, flag("consul-base")],
  [/^(registry\.)?data[_-]dir$/, flag("data-dir")],
  [/^(authentication\.(graphical\.)?)?ui[_-]dir$/, flag("ui-dir")],
  [/^workers$/, flag("workers")],
  [/^(debug|log[_-]level)$/, flag("debug")],
  [/^consul\.(address|addr|url)$/, 'give the agent as "host", "port" and "scheme"'],
  [/^redis\.(host|port|url)$/, 'give the server in "address", as host:port or a URL'],
  [/\.backend\.(host|port|address)$/, 'give the backend in "url", as in "http://host:8080"'],
  [/^applications\.[^.]+\.name$/, "an application in a map is named by its key"],
];

/** The shape of a section, or of each entry in a list or map of sections. */
function sectionIn(wrapped: Schema): { shape: SchemaSection["shape"]; suffix: string } | undefined {
  const schema = inputOf(wrapped);
  if (schema instanceof z.ZodObject) return { shape: schema.shape, suffix: "" };
  if (schema instanceof z.ZodUnion) return schema.options.map(sectionIn).find(Boolean);
  const isList = schema instanceof z.ZodArray;
  const entry = isList ? schema.element : schema instanceof z.ZodRecord ? schema.valueType : undefined;
  const shape = entry && sectionIn(entry)?.shape;
  return shape && { shape, suffix: isList ? "[]" : ".NAME" };
}

function childrenOf(parent: SchemaSection): SchemaSection[] {
  return Object.entries(parent.shape).flatMap(([name, schema]) => {
    const found = sectionIn(schema);
    if (!found) return [];
    return { key: `${parent.key}${parent.key && "."}${name}${found.suffix}`, shape: found.shape, parent };
  });
}

/** The nearest sections that have a key of this name. Distance is the number of levels up and down the schema. */
function nearestWith(name: string, start: SchemaSection): SchemaSection[] {
  const seen = new Set([start.shape]);
  for (let ring = [start], steps = 0; ring.length > 0 && steps < 2; steps++) {
    const around = ring.flatMap((section) => [
      ...childrenOf(section),
      ...(section.parent ? [section.parent] : []),
    ]);
    ring = around.filter(({ shape }) => !seen.has(shape));
    for (const { shape } of ring) seen.add(shape);
    const found = ring.filter(({ shape }) => Object.hasOwn(shape, name));
    if (found.length > 0) return found;
  }
  return [];
}

/** For an unknown key of `section`: advice on where the setting that it seems to mean belongs, if there is one. */
export function whereItBelongs(name: string, section: SchemaSection): string | undefined {
  const path = `${section.key.toLowerCase()}${section.key && "."}${name}`;
  const advice = ELSEWHERE.find(([pattern]) => pattern.test(path))?.[1];
  if (advice) return advice;
  const places = nearestWith(name, section).map(({ key }) => (key ? `in ${key}` : "at the top level"));
  return places.length > 0 ? `it belongs ${places.join(" or ")}` : undefined;
}

/** By key, advice for sections that people often write as a single value. */
const SHORTHANDS = new Map([
  ["backend", 'a URL belongs in "backend.url", as in backend: { url: "http://10.0.0.5:8080" }'],
  ["routing", 'a path belongs in "routing.path", as in routing: { path: "/shop" }'],
  ["patterns", 'each pattern needs a target, as in patterns: { "/items/:id": "/item/:id" }'],
  ["caching", "write caching: { enabled: true, ttl: 60 }"],
  ["auth", "write auth: { disable: true } for an open application, and nothing for one that needs a token"],
  ["health_check", 'write health_check: { path: "/health" }'],
  ["timeouts", 'write timeouts: { response: "30s" }'],
  ["provider", 'a URL belongs in "provider.url"'],
  ["consul", 'write consul: { host: "127.0.0.1", port: 8500 }'],
  ["discovery", "write discovery: {} to turn it on"],
  ["registry", "write registry: {} to turn it on"],
  ["announce", 'a name belongs in "announce.name"'],
  ["admin", 'a token belongs in "admin.token"'],
  ["strip_res_headers", "write strip_res_headers: { Server: true }"],
]);

/** Advice for a section that was given as a single value or a list. */
export const howToWriteSection = (key: PropertyKey | undefined): string | undefined =>
  SHORTHANDS.get(String(key));
