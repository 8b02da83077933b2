import { oneLine } from "../../util/log.js";

export function say(message: string): void {
  process.stdout.write(`${oneLine(message)}\n`);
}

export function complain(place: string, severity: "warning" | "error", message: string): void {
  process.stderr.write(`${oneLine(`${place}: ${severity}: ${message}`)}\n`);
}

export const applications = (count: number): string => `${count} application${count === 1 ? "" : "s"}`;
