import { Struct, type TemplateFunction, type Value } from "../../go-template/index.js";
import { define, string, wrongType } from "./arguments.js";

const RFC_3339 = "2006-01-02T15:04:05Z07:00";
const DAY_MS = 86_400_000;
export const MONTHS =
  "January February March April May June July August September October November December".split(" ");
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");

/** The parts of Go's reference time, Mon Jan 2 15:04:05 MST 2006. The longer of two that start alike is first. */
export const ELEMENT =
  /January|Monday|(?:Jan|Mon)(?![a-z])|MST|2006|002|__2|_2(?!006)|0[1-6]|15|[1-5]|PM|pm|[-Z]07(?::00:00|0000|:00|00)?|[.,](?:0+|9+)(?!\d)/g;

const padded = (value: number, width = 2, fill = "0"): string => String(value).padStart(width, fill);

function elementsOf(time: Date): Readonly<Record<string, string | number | undefined>> {
  const year = time.getUTCFullYear();
  const month = time.getUTCMonth();
  const day = time.getUTCDate();
  const hour = time.getUTCHours();
  const dayOfYear = Math.floor((time.getTime() - new Date(0).setUTCFullYear(year, 0, 0)) / DAY_MS);
  const counts = [month + 1, day, hour % 12 || 12, time.getUTCMinutes(), time.getUTCSeconds()];
  return {
    ...Object.fromEntries(counts.map((count, at) => [at + 1, count])),
    ...Object.fromEntries(counts.map((count, at) => [`0${at + 1}`, padded(count)])),
    January: MONTHS[month],
    Jan: MONTHS[month]?.slice(0, 3),
    Monday: DAYS[time.getUTCDay()],
    Mon: DAYS[time.getUTCDay()]?.slice(0, 3),
    2006: padded(year, 4),
    "06": padded(year % 100),
    _2: padded(day, 2, " "),
    __2: padded(dayOfYear, 3, " "),
    "002": padded(dayOfYear, 3),
    15: padded(hour),
    PM: hour < 12 ? "AM" : "PM",
    pm: hour < 12 ? "am" : "pm",
  };
}

export interface TimeZone {
  /** Empty for a zone that is known by its offset alone. */
  readonly name: string;
  readonly offsetMinutes: number;
}

export const UTC: TimeZone = { name: "UTC", offsetMinutes: 0 };

/** `element` is a form such as `-07:00`. */
function offsetText(minutes: number, element: string): string {
  if (minutes === 0 && element.startsWith("Z")) return "Z";
  const size = Math.abs(minutes);
  const rest = element.slice(3).replace("00", padded(size % 60));
  return `${minutes < 0 ? "-" : "+"}${padded(Math.floor(size / 60))}${rest}`;
}

function format(ms: number, zone: TimeZone, layout: string): string {
  const time = new Date(ms + zone.offsetMinutes * 60_000);
  if (Number.isNaN(time.getTime())) throw new Error("the time is out of range");
  const elements = elementsOf(time);
  return layout.replace(ELEMENT, (element) => {
    if (element in elements) return String(elements[element]);
    if (element === "MST") return zone.name || offsetText(zone.offsetMinutes, "-0700");
    if (/^[Z-]/.test(element)) return offsetText(zone.offsetMinutes, element);
    const fraction = (element.charAt(0) + padded(time.getUTCMilliseconds(), 3).padEnd(9, "0")).slice(
      0,
      element.length,
    );
    return element.endsWith("9") ? fraction.replace(/[.,]?0*$/, "") : fraction;
  });
}

/** Go's time.Time, to the millisecond. */
export class GoTime extends Struct {
  constructor(
    readonly ms: number,
    readonly zone: TimeZone = UTC,
  ) {
    const text = (layout: string): string => format(ms, zone, layout);
    const number = (layout: string): TemplateFunction => define([], () => BigInt(text(layout)));
    const asText = (): string => text("2006-01-02 15:04:05.999999999 -0700 MST");
    const methods = {
      Format: define([string], text),
      String: define([], asText),
      UTC: define([], () => new GoTime(ms)),
      Unix: define([], () => BigInt(Math.floor(ms / 1000))),
      UnixMilli: define([], () => BigInt(Math.floor(ms))),
      Year: number("2006"),
      Month: define([], () => text("January")),
      Weekday: define([], () => text("Monday")),
      Day: number("2"),
      Hour: number("15"),
      Minute: number("4"),
      Second: number("5"),
      Before: define([instant], (other) => ms < other.ms),
      After: define([instant], (other) => ms > other.ms),
      Equal: define([instant], (other) => ms === other.ms),
      IsZero: define([], () => ms === ZERO_TIME_MS),
    };
    super({}, { name: "time.Time", string: asText, methods });
  }

  format(layout: string): string {
    return format(this.ms, this.zone, layout);
  }
}

/** The start of the year 1. */
export const ZERO_TIME_MS = -62_135_596_800_000;

export function instant(value: Value): GoTime {
  if (!(value instanceof GoTime)) throw wrongType("time.Time", value);
  return value;
}

export const timestamp: TemplateFunction = {
  arity: [0, 1],
  call: ([layout = RFC_3339]) =>
    layout === "unix" ? String(Math.floor(Date.now() / 1000)) : format(Date.now(), UTC, string(layout)),
};
