/** Finds what a label belongs to. Traefik ignores some that it does not know, but any of those may have been a guard. */

import { suggest } from "../../config/suggest.js";
import type { TraefikKind, TraefikProtocol } from "./definition.js";
import type { TraefikLabel } from "./labels.js";

export type LabelPlacement =
  | {
      readonly to: "element";
      readonly protocol: TraefikProtocol;
      readonly kind: TraefikKind;
      readonly name: string;
      readonly path: readonly string[];
      readonly fault?: string | undefined;
    }
  | { readonly to: "setting"; readonly name: string }
  /** It cannot be read, and could belong to any router of these. */
  | { readonly to: "routers" | "routers without middlewares" | "default router"; readonly message: string }
  | { readonly to: "nothing"; readonly message: string };

const MAX_PARTS = 16;
const MAX_NAME_LENGTH = 200;

const PROTOCOLS: readonly TraefikProtocol[] = ["http", "tcp", "udp"];
const SECTIONS = new Map<string, TraefikKind>([
  ["routers", "router"],
  ["services", "service"],
  ["middlewares", "middleware"],
]);
const SETTINGS = ["enable", "consulcatalog.connect", "consulcatalog.canary"];
const OTHER_PROVIDERS = /^(?:docker|swarm|nomad|ecs|marathon|rancher)\./;
const VERSION_1_FRONTEND = /^(?:[^.]+\.)?frontends?\./;
const VERSION_1_BACKEND = /^(?:[^.]+\.)?(?:backend(?:\.|$)|(?:port|protocol|weight|domain)$)/;
const VERSION_1 = "this is a tag of Traefik 1, which later versions do not read either";
const NO_VALUE = 'the tag has no "="; write it as key=value';

const nearest = (word: string | undefined, known: readonly string[]): string | undefined =>
  word !== undefined && word.length < 40 ? suggest(word, known) : undefined;

function nameFault(name: string): string | undefined {
  if (name.length > MAX_NAME_LENGTH) return `the tag holds a name of more than ${MAX_NAME_LENGTH} characters`;
  return /^$|[@\p{Cc}]/u.test(name)
    ? 'the tag holds a name that is empty, or has "@" or a control character'
    : undefined;
}

/** Also where the protocol or the section is misspelt, or the protocol is missing. */
function inElement({ path, value }: TraefikLabel): LabelPlacement | undefined {
  const words = path.slice(0, 2).map((part) => part.toLowerCase());
  const at = [1, 0].find((place) => nearest(words[place], [...SECTIONS.keys()]));
  if (at === undefined) return undefined;
  const section = nearest(words[at], [...SECTIONS.keys()]) ?? "";
  const kind = SECTIONS.get(section);
  const [name, ...rest] = path.slice(at + 1);
  if (!kind || name === undefined) return undefined;
  const badName = nameFault(name);
  if (badName) return { to: "routers", message: badName };
  if (rest.length === 0)
    return { to: "routers", message: `the tag needs the name of a ${kind}, and then an option` };
  const near = at === 1 ? nearest(words[0], PROTOCOLS) : undefined;
  const protocol = PROTOCOLS.find((each) => each === near) ?? "http";
  const isSpelt = words[0] === protocol && words[1] === section;
  const fault = isSpelt
    ? undefined
    : `this is not a tag of Traefik; did you mean "${protocol}.${section}.${name}"?`;
  return { to: "element", protocol, kind, name, path: rest, fault: value === undefined ? NO_VALUE : fault };
}

export function placementOf(label: TraefikLabel): LabelPlacement {
  if (label.path.length > MAX_PARTS)
    return { to: "routers", message: `the tag has more than ${MAX_PARTS} parts` };
  const field = label.path.join(".").toLowerCase();
  if (SETTINGS.includes(field)) return { to: "setting", name: field };
  const element = inElement(label);
  if (element) return element;
  if (/^(?:http|tcp)\.serverstransports\.|^tls\.(?:stores|options|certificates)/.test(field))
    return {
      to: "nothing",
      message: "the tag is not read from tags; use the dynamic file, or the gateway's tls section",
    };
  if (OTHER_PROVIDERS.test(field))
    return { to: "nothing", message: "the tag is for another provider, and is ignored" };
  if (/^(?:https?|tcp|udp|tls|consulcatalog)\.|(?:^|\.)(?:routers?|middlewares?)(?:\.|$)/.test(field))
    return { to: "routers", message: "this is not a tag of Traefik; correct or remove it" };
  if (VERSION_1_FRONTEND.test(field)) {
    const message = `${VERSION_1}; write it with "http.routers" and "http.middlewares"`;
    return { to: /auth|whitelist/.test(field) ? "routers without middlewares" : "default router", message };
  }
  if (VERSION_1_BACKEND.test(field)) return { to: "nothing", message: `${VERSION_1}; it is ignored` };
  const near = nearest(field, SETTINGS);
  if (near) return { to: "routers", message: `this is not a tag of Traefik; did you mean "${near}"?` };
  return { to: "nothing", message: "this is not a tag that Traefik reads, and is ignored" };
}
