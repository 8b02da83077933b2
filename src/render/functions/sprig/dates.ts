import type { Functions, Value } from "../../../go-template/index.js";
import { parseDuration } from "../../../util/duration.js";
import { anything, define, string } from "../arguments.js";
import { parseInteger } from "../numbers.js";
import { GoTime, instant, type TimeZone, UTC, ZERO_TIME_MS } from "../time.js";
import { parseTime } from "./parse-time.js";
import { orElse } from "./values.js";

/** Each knows the abbreviations of the zones in its own part of the world. */
const LOCALES = ["en-US", "en-GB", "en-AU", "en-IN"];
const SECONDS = { y: 31_536_000, mo: 2_592_000, d: 86_400, h: 3600, m: 60, s: 1 };

/** The zone's state at a time. Without a name, it is the machine's zone. */
function zoneAt(ms: number, timeZone?: string): TimeZone {
  const label = (locale: string, timeZoneName: "short" | "longOffset"): string =>
    new Intl.DateTimeFormat(locale, { timeZone, timeZoneName })
      .formatToParts(ms)
      .find(({ type }) => type === "timeZoneName")?.value ?? "";
  const [, sign = "+", hours = "00", minutes = "00"] =
    /([+-])(\d\d):(\d\d)/.exec(label("en-US", "longOffset")) ?? [];
  const known = LOCALES.find((locale) => /^[A-Z]+$/.test(label(locale, "short")));
  return {
    name: known ? label(known, "short") : `${sign}${hours}${minutes === "00" ? "" : minutes}`,
    offsetMinutes: (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)),
  };
}

/** As in Sprig, what is neither a time nor a number of seconds stands for now. */
function msOf(value: Value): number {
  if (value instanceof GoTime) return value.ms;
  return typeof value === "bigint" ? Number(value) * 1000 : Date.now();
}

function dateInZone(layout: string, value: Value, name = "Local"): string {
  const ms = msOf(value);
  return new GoTime(
    ms,
    orElse(UTC, () => zoneAt(ms, name === "Local" ? undefined : name)),
  ).format(layout);
}

function modify(change: string, time: GoTime): GoTime {
  const ms = parseDuration(change);
  if (ms === undefined) throw new Error(`invalid duration ${JSON.stringify(change)}`);
  return new GoTime(time.ms + ms, time.zone);
}

function durationText(seconds: bigint): string {
  if (seconds < 0) return `-${durationText(-seconds)}`;
  return `${seconds >= 3600 ? `${seconds / 3600n}h` : ""}${seconds >= 60 ? `${(seconds / 60n) % 60n}m` : ""}${seconds % 60n}s`;
}

function durationRound(value: Value): string {
  const given =
    typeof value === "string"
      ? (parseDuration(value) ?? 0)
      : typeof value === "bigint"
        ? Number(value) / 1e6
        : 0;
  const seconds = Math.abs(value instanceof GoTime ? Date.now() - value.ms : given) / 1000;
  const [unit, size] = Object.entries(SECONDS).find(([, each]) => seconds > each) ?? [];
  return size ? `${Math.floor(seconds / size)}${unit}` : "0s";
}

export const dates: Functions = {
  now: define([], () => new GoTime(Date.now(), zoneAt(Date.now()))),
  date: define([string, anything], dateInZone),
  dateInZone: define([string, anything, string], dateInZone),
  htmlDate: define([anything], (value) => dateInZone("2006-01-02", value)),
  htmlDateInZone: define([anything, string], (value, name) => dateInZone("2006-01-02", value, name)),
  toDate: define([string, string], (layout, text) =>
    orElse(new GoTime(ZERO_TIME_MS), () => parseTime(layout, text, zoneAt)),
  ),
  mustToDate: define([string, string], (layout, text) => parseTime(layout, text, zoneAt)),
  dateModify: define([string, instant], (change, time) => orElse(time, () => modify(change, time))),
  mustDateModify: define([string, instant], modify),
  unixEpoch: define([instant], ({ ms }) => String(Math.floor(ms / 1000))),
  ago: define([anything], (value) => durationText(BigInt(Math.round((Date.now() - msOf(value)) / 1000)))),
  duration: define([anything], (value) =>
    durationText(
      typeof value === "string"
        ? orElse(0n, () => parseInteger(value))
        : typeof value === "bigint"
          ? value
          : 0n,
    ),
  ),
  durationRound: define([anything], durationRound),
};
