const VERB = /%([-+# 0]*)(\d{0,3})(?:\.(\d{1,2}))?([a-zA-Z%])/g;
const RADIX: Readonly<Record<string, number>> = { b: 2, o: 8, x: 16, X: 16 };
const MAX_LINE_LENGTH = 2000;

const plain = (value: unknown): string => (typeof value === "string" ? value : String(JSON.stringify(value)));

function render(verb: string, precision: string | undefined, value: unknown): string {
  if (verb === "q") return JSON.stringify(plain(value));
  if (typeof value !== "number") return plain(value);
  if (verb === "f") return value.toFixed(Number(precision ?? 6));
  const text = value.toString(RADIX[verb] ?? 10);
  return verb === "X" ? text.toUpperCase() : text;
}

/** Like Go's `Sprintf`, but forgiving: any verb prints any value, and values left over are appended. */
export function format([template = "", ...values]: readonly unknown[]): string {
  const line = plain(template).replace(
    VERB,
    (whole, flags: string, width: string, precision: string | undefined, verb: string) => {
      if (verb === "%") return "%";
      if (values.length === 0) return whole;
      const text = render(verb, precision, values.shift());
      if (flags.includes("-")) return text.padEnd(Number(width));
      return text.padStart(Number(width), flags.includes("0") ? "0" : " ");
    },
  );
  return [line, ...values.map(plain)].join(" ");
}

/** Hides the password, also as JSON spells it, and only then cuts the line, so that no half of it is left. */
export function fitForLog(line: string, password: string): string {
  for (const secret of password === "" ? [] : new Set([JSON.stringify(password).slice(1, -1), password])) {
    // Hiding "a" wherever it stands would garble the line, and so give it away.
    line =
      secret.length < 4
        ? line.replace(/\w+|\W/g, (word) => (word === secret ? "***" : word))
        : line.replaceAll(secret, "***");
  }
  return line.length > MAX_LINE_LENGTH ? `${line.slice(0, MAX_LINE_LENGTH)}…` : line;
}
