import type { FlagTable } from "./flags.js";

export function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}\n`).join("");
}

export function describeFlags(table: FlagTable): string {
  return columns(
    Object.entries(table).map(([name, { placeholder, help, initial }]) => [
      placeholder === undefined ? `-${name}` : `-${name} ${placeholder}`,
      typeof initial === "string" || typeof initial === "number" ? `${help} (default ${initial})` : help,
    ]),
  );
}
