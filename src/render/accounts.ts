import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";

const LOOKUP_MS = 10_000;

function idIn(table: string, name: string): number | undefined {
  const id = table
    .split("\n")
    .find((line) => line.startsWith(`${name}:`))
    ?.split(":")[2];
  return id ? Number(id) : undefined;
}

/** The number of a user or a group. `getent` also knows those of a directory service, but small images lack it. */
export async function accountId(
  kind: "user" | "group",
  name: string | undefined,
): Promise<number | undefined> {
  if (!name) return undefined;
  if (/^\d+$/.test(name)) return Number(name);
  const table = kind === "user" ? "passwd" : "group";
  const asked = async (): Promise<string> =>
    (await promisify(execFile)("getent", [table, "--", name], { timeout: LOOKUP_MS })).stdout;
  const id =
    idIn(await readFile(`/etc/${table}`, "utf8").catch(() => ""), name) ??
    idIn(await asked().catch(() => ""), name);
  if (id === undefined) throw new Error(`there is no ${kind} "${name}"`);
  return id;
}
