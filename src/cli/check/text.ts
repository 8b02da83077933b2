import type { CheckedRoute, CheckedService, TagCheck, TagFinding } from "../../control/survey/findings.js";
import { safe, section, table } from "../explain/terminal.js";
import { instanceRow, routeText, UNREMARKABLE } from "../explain/text.js";

const INSTANCES_SHOWN = 10;

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Only the first row of each has a label. */
const labelled = (label: string, texts: readonly (string | undefined)[]): string[][] =>
  texts.filter(Boolean).map((text = "", at) => ["", at === 0 ? label : "", text]);

function servedRows({ places, guards, instances }: CheckedRoute): string[][] {
  const [first] = places;
  if (!first) return [];
  const { application, source, type, tag, answer, backends, stages } = first;
  const others = stages.filter((name) => !UNREMARKABLE.has(name) && !guards.includes(name));
  const more = instances.length - INSTANCES_SHOWN;
  return [
    ["served", "route", `${application} (${source})`],
    ...labelled(type === "rule" ? "rule" : "at", places.map(routeText)),
    ...labelled("tag", [tag]),
    ...labelled(answer ? "answer" : "backend", answer ? [answer] : backends),
    ...labelled("guards", [guards.join(", ") || "none"]),
    ...labelled("stages", [others.join(", ")]),
    ...labelled("instances", [
      ...instances.slice(0, INSTANCES_SHOWN).map((instance) => instanceRow(instance).join(" ")),
      more > 0 ? `and ${more} more` : undefined,
    ]),
  ];
}

function findingRows(verdict: string, { route, tag, message, answers503 }: TagFinding): string[][] {
  const rows = [
    ...labelled("route", [route && route + (answers503 ? ", which answers 503" : "")]),
    ...labelled("tag", [tag]),
    ...labelled("cause", [message]),
  ];
  return rows.map(([, ...cells], at) => [at === 0 ? verdict : "", ...cells]);
}

function serviceText({ service, served, refused, warnings }: CheckedService): string {
  const rows = [
    ...served.flatMap(servedRows),
    ...refused.flatMap((finding) => findingRows("refused", finding)),
    ...warnings.flatMap((finding) => findingRows("warning", finding)),
  ];
  return `\n${safe(`Service ${service}`)}\n${table(rows, "  ")}`;
}

export function tagCheckText({ registry, services, warnings, counts }: TagCheck): string {
  return [
    `${safe(`Tags in ${registry}`)}\n`,
    ...services.map(serviceText),
    section(
      "Warnings",
      warnings.map((warning) => [warning]),
    ),
    `\n${counted(counts.services, "service")}: ${counted(counts.served, "route")} served, `,
    `${counts.refused} refused, ${counted(counts.warnings, "warning")}\n`,
  ].join("");
}
