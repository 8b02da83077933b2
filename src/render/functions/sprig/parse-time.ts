import { ELEMENT, GoTime, MONTHS, type TimeZone, UTC } from "../time.js";

/** By element of a layout: the part of the time that it gives, and the text that it takes. */
const READERS: readonly (readonly [element: RegExp, part: string, text: RegExp])[] = [
  [/^2006$/, "year", /^\d{4}/],
  [/^06$/, "shortYear", /^\d\d/],
  [/^January$/, "monthName", new RegExp(`^(${MONTHS.join("|")})`, "i")],
  [/^Jan$/, "monthName", /^[a-z]{3}/i],
  [/^Monday$/, "weekday", /^[a-z]{3,6}day/i],
  [/^Mon$/, "weekday", /^[a-z]{3}/i],
  [/^01$/, "month", /^\d\d/],
  [/^1$/, "month", /^\d\d?/],
  [/^02$/, "day", /^\d\d/],
  [/^_?2$/, "day", /^ ?\d\d?/],
  [/^(002|__2)$/, "yearDay", /^ {0,2}\d{1,3}/],
  [/^(15|0?3)$/, "hour", /^\d\d?/],
  [/^0?4$/, "minute", /^\d\d?/],
  // Go takes a fraction after the seconds even if the layout has none.
  [/^0?5$/, "second", /^\d\d?([.,]\d+)?/],
  [/^[.,]/, "fraction", /^([.,]\d+)?/],
  [/^pm$/i, "half", /^[ap]m/i],
  [/^MST$/, "zone", /^[A-Z]{3,5}/],
  [/^[Z-]/, "offset", /^(Z|[+-]\d\d(:?\d\d){0,2})/],
];

function partsOf(layout: string, text: string): Partial<Record<string, string>> | undefined {
  const parts: Record<string, string> = {};
  let rest = text;
  let at = 0;
  for (const { 0: element, index } of layout.matchAll(ELEMENT)) {
    if (!rest.startsWith(layout.slice(at, index))) return undefined;
    rest = rest.slice(index - at);
    at = index + element.length;
    const [, part = "", pattern] = READERS.find(([known]) => known.test(element)) ?? [];
    const taken = pattern?.exec(rest)?.[0];
    if (taken === undefined) return undefined;
    parts[part] = taken;
    rest = rest.slice(taken.length);
  }
  return rest === layout.slice(at) ? parts : undefined;
}

function zoneIn(offset: string, name: string): TimeZone {
  const digits = offset.replaceAll(":", "");
  const size = Number(digits.slice(1, 3)) * 60 + Number(digits.slice(3, 5));
  return offset === "Z" ? UTC : { name, offsetMinutes: offset.startsWith("-") ? -size : size };
}

/** Reads a time in a layout of Go. One that names no zone is in the zone that `local` gives. */
export function parseTime(layout: string, text: string, local: (ms: number) => TimeZone): GoTime {
  const invalid = (): Error =>
    new Error(`cannot parse ${JSON.stringify(text.slice(0, 64))} as ${JSON.stringify(layout)}`);
  const parts = partsOf(layout, text);
  if (!parts) throw invalid();
  const { shortYear, monthName, half, offset, zone, yearDay } = parts;
  const number = (part: string, absent = 0): number => Number(parts[part]?.replace(",", ".") ?? absent);
  const year = shortYear ? Number(shortYear) + (Number(shortYear) < 69 ? 2000 : 1900) : number("year");
  const month = monthName
    ? MONTHS.findIndex((name) => name.toLowerCase().startsWith(monthName.toLowerCase()))
    : number("month", 1) - 1;
  const hour = half ? (number("hour") % 12) + (/p/i.test(half) ? 12 : 0) : number("hour");
  const date = new Date(0);
  date.setUTCFullYear(year, month, number("yearDay", number("day", 1)));
  const overflows = yearDay ? date.getUTCFullYear() !== year : date.getUTCMonth() !== month;
  if (overflows || number("hour") > 23 || number("minute") > 59 || number("second") >= 60) throw invalid();
  const wall =
    date.getTime() +
    (hour * 60 + number("minute")) * 60_000 +
    Math.round((number("second") + number("fraction")) * 1000);
  const here = local(wall - local(wall).offsetMinutes * 60_000);
  const found = offset
    ? zoneIn(offset, zone ?? "")
    : zone && zone !== here.name
      ? { name: zone, offsetMinutes: 0 }
      : here;
  return new GoTime(wall - found.offsetMinutes * 60_000, found);
}
