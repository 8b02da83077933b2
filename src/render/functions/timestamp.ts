import type { TemplateFunction } from "../../go-template/index.js";
import { string } from "./arguments.js";

const RFC_3339 = "2006-01-02T15:04:05Z07:00";
const DAY_MS = 86_400_000;
const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");

/** The parts of Go's reference time, Mon Jan 2 15:04:05 MST 2006. The longer of two that start alike is first. */
const ELEMENT =
  /January|Monday|(?:Jan|Mon)(?![a-z])|MST|2006|002|__2|_2(?!006)|0[1-6]|15|[1-5]|PM|pm|[-Z]07(?::00:00|0000|:00|00)?|[.,](?:0+|9+)(?!\d)/g;

const padded = (value: number, width = 2, fill = "0"): string => String(value).padStart(width, fill);

function elementsOf(time: Date): Readonly<Record<string, string | number | undefined>> {
  const year = time.getUTCFullYear();
  const month = time.getUTCMonth();
  const day = time.getUTCDate();
  const hour = time.getUTCHours();
  const dayOfYear = Math.floor((time.getTime() - Date.UTC(year, 0, 0)) / DAY_MS);
  const counts = [month + 1, day, hour % 12 || 12, time.getUTCMinutes(), time.getUTCSeconds()];
  return {
    ...Object.fromEntries(counts.map((count, at) => [at + 1, count])),
    ...Object.fromEntries(counts.map((count, at) => [`0${at + 1}`, padded(count)])),
    January: MONTHS[month],
    Jan: MONTHS[month]?.slice(0, 3),
    Monday: DAYS[time.getUTCDay()],
    Mon: DAYS[time.getUTCDay()]?.slice(0, 3),
    MST: "UTC",
    2006: year,
    "06": padded(year % 100),
    _2: padded(day, 2, " "),
    __2: padded(dayOfYear, 3, " "),
    "002": padded(dayOfYear, 3),
    15: padded(hour),
    PM: hour < 12 ? "AM" : "PM",
    pm: hour < 12 ? "am" : "pm",
  };
}

function format(time: Date, layout: string): string {
  const elements = elementsOf(time);
  return layout.replace(ELEMENT, (element) => {
    if (element in elements) return String(elements[element]);
    if (element.startsWith("Z")) return "Z";
    if (element.startsWith("-")) return element.replace("-07", "+00");
    const fraction = (element.charAt(0) + padded(time.getUTCMilliseconds(), 3).padEnd(9, "0")).slice(
      0,
      element.length,
    );
    return element.endsWith("9") ? fraction.replace(/[.,]?0*$/, "") : fraction;
  });
}

export const timestamp: TemplateFunction = {
  arity: [0, 1],
  call: ([layout = RFC_3339]) =>
    layout === "unix" ? String(Math.floor(Date.now() / 1000)) : format(new Date(), string(layout)),
};
