import type {
  Explanation,
  InstanceView,
  ListedRoute,
  OtherRoute,
  PartView,
  RouteList,
  RouteView,
} from "../../control/explain/types.js";
import { SOURCES } from "../../sources/list.js";
import { safe, section, table } from "./terminal.js";

const URLS_SHOWN = 5;
/** Every application has these, so a list of routes leaves them out. */
export const UNREMARKABLE = new Set(["measure", "identify", "drop_sticky", "headers", "forward"]);

/** The gateway that answers may be of another version, with a source that this one lacks. */
const titleOf = (source: string): string => SOURCES.find(({ name }) => name === source)?.title ?? source;
const placeOf = ({ host = "", path, rule }: RouteView): string => rule ?? host + path;
const originOf = ({ service, tag }: RouteView): string => `service ${service}, tag ${tag}`;

/** Its place or rule, and what else decides whether it gets a request. */
export function routeText(route: RouteView): string {
  const { conditions = [], priority } = route;
  const more = [...conditions, ...(priority === undefined ? [] : [`priority ${priority}`])];
  return placeOf(route) + (more.length > 0 ? ` [${more.join(", ")}]` : "");
}

const otherRow = (other: OtherRoute): string[] => [
  `${other.application} (${other.source}${other.service === undefined ? "" : `, service ${other.service}`})`,
  placeOf(other),
  other.reason,
];

export function instanceRow({
  state,
  address,
  reason,
  part,
  id,
  zone,
  datacenter,
  health,
  active,
  share,
  canary,
}: InstanceView): string[] {
  const facts = [
    part && `part ${part}`,
    id,
    canary && "canary",
    share !== undefined && `${percent(share)} of the requests`,
    zone && `zone ${zone}`,
    datacenter && `datacenter ${datacenter}`,
    health === "warning" && health,
    active && `${active} under way`,
  ];
  return [state, address, [facts.filter(Boolean).join(", "), reason].filter(Boolean).join(" - ")];
}

const percent = (share: number): string => `${Number((share * 100).toPrecision(3))}%`;

function partSection({ name, weight, share, backend_urls: urls, stages }: PartView): string {
  return section(safe(`Part ${name}: weight ${weight}, ${percent(share)} of new clients`), [
    ["Backend URL", `${urls[0]}${urls.length > 1 ? ` and ${urls.length - 1} more` : ""}`],
    ...stages.map((stage) => [stage.name, stage.detail]),
  ]);
}

function tagRows(route: RouteView): string[][] {
  const { service, tag, rule, refusal } = route;
  const rows = {
    Service: service,
    Tag: tag,
    Rule: rule === undefined ? undefined : routeText(route),
    "Refused tag": refusal && `${refusal.tag}: ${refusal.message}`,
  };
  return Object.entries(rows).flatMap(([label, text]) => (text ? [[label, text]] : []));
}

function verdict({
  outcome,
  status,
  reason,
  application,
  source,
  backend_urls: urls,
  refused_by,
  answered_by,
  route,
}: Explanation): string[][] {
  // A TCP connection is refused without a status.
  const code = status === undefined ? "" : ` (${status})`;
  if (application === undefined || source === undefined) {
    const label = outcome === "no_route" ? `No route${code}` : `Refused${code}`;
    return [[`${outcome === "own" ? "Own route" : label}: ${reason}`]];
  }
  const winner = [
    ["Application", `${application}, from ${titleOf(source)}`],
    ...(route ? tagRows(route) : []),
  ];
  if (refused_by) return [...winner, [`Refused${code}`, `by ${refused_by}: ${reason}`]];
  if (answered_by) return [...winner, [`Answered (${status})`, `by ${answered_by}: ${reason}`]];
  return [
    ...winner,
    ["Why", reason],
    ...urls.slice(0, URLS_SHOWN).map((url, at) => [at === 0 ? "Backend URL" : "or", url]),
    ...(urls.length > URLS_SHOWN ? [["or", `${urls.length - URLS_SHOWN} more`]] : []),
  ];
}

export function explanationText(explanation: Explanation): string {
  const { method, host, target, stages, instances, shadowed, clashes, near, notes } = explanation;
  // A gateway of an earlier version sends none of these.
  const { client_ip, listener, verdicts = [], passed_over = [] } = explanation;
  const from = client_ip ? ` from ${client_ip}` : "";
  const on = listener && listener !== "http" ? ` on the listener ${listener}` : "";
  const told = new Set([...shadowed, ...near].map(({ reason }) => reason));
  return [
    `${safe(`${method} ${host}${target}${from}${on}`)}\n\n`,
    table(verdict(explanation)),
    section(
      "Stages",
      stages.map(({ name, detail }) => [name, detail]),
    ),
    section(
      "May refuse",
      verdicts
        .filter(({ verdict }) => verdict === "may_refuse")
        .map(({ stage, status, reason }) => [stage, String(status), reason]),
    ),
    ...(explanation.parts ?? []).map(partSection),
    section("Instances", instances.map(instanceRow)),
    section("Passed over", passed_over.map(otherRow)),
    section("Shadows", shadowed.map(otherRow)),
    section(
      "Clashes",
      clashes.filter(({ message }) => !told.has(message)).map(({ message }) => [message]),
    ),
    section("Nearly matched", near.map(otherRow)),
    section(
      "Notes",
      notes.map((note) => [note]),
    ),
  ].join("");
}

function share(instances: readonly InstanceView[]): string {
  if (instances.length > 0 && instances.every(({ state }) => state === "unknown")) return "-";
  return `${instances.filter(({ state }) => state === "in").length}/${instances.length}`;
}

export function routesText({ own, routes, clashes, instances, notes }: RouteList): string {
  const shares = new Map(instances.map((each) => [each.application, share(each.instances)]));
  const row = (route: ListedRoute): string[] => {
    const { application, source, backends, answer, stages, lostTo } = route;
    const start = [routeText(route), application, source];
    if (lostTo) return [...start, "-", `(lost to ${lostTo.name} from ${titleOf(lostTo.source)})`];
    if (route.refusal) return [...start, "-", "(refused)"];
    const backend = `${backends[0]}${backends.length > 1 ? ` and ${backends.length - 1} more` : ""}`;
    return [
      ...start,
      answer ? "-" : (shares.get(application) ?? "-"),
      answer ?? route.parts?.map((part) => `${percent(part.share)} ${part.name}`).join(", ") ?? backend,
      stages.filter((name) => !UNREMARKABLE.has(name)).join(", "),
    ];
  };
  const tagged = new Map(routes.filter(({ tag }) => tag).map((route) => [route.application, route]));
  const rows = [...own.map(({ path, purpose }) => [path, `(${purpose})`, "gateway"]), ...routes.map(row)];
  return [
    rows.length === 0
      ? "There are no routes.\n"
      : table([["ROUTE", "APPLICATION", "SOURCE", "IN", "BACKEND", "STAGES"], ...rows]),
    section(
      "From tags",
      [...tagged].map(([application, route]) => [application, originOf(route)]),
    ),
    section(
      "Refused",
      [...tagged].flatMap(([application, { service, refusal }]) =>
        refusal ? [[application, `service ${service}, tag ${refusal.tag}: ${refusal.message}`]] : [],
      ),
    ),
    section(
      "Clashes",
      clashes.map(({ message }) => [message]),
    ),
    section(
      "Notes",
      notes.map((note) => [note]),
    ),
  ].join("");
}
