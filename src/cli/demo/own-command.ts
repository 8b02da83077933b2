import { existsSync, realpathSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

const NAME = "servicegateway";

/** How another terminal runs this program. After `npm start` or `npx`, its name is not on the PATH there. */
export function ownCommand(): string {
  const main = fileURLToPath(new URL("../main.js", import.meta.url));
  const installed = (process.env.PATH ?? "")
    .split(delimiter)
    // npm adds these folders for its own children only.
    .filter((folder) => !folder.includes("node_modules"))
    .map((folder) => join(folder, NAME))
    .find((file) => existsSync(file));
  if (installed && realpathSync(installed) === main) return NAME;
  return `node ${/^[\w/.@+-]+$/.test(main) ? main : `'${main.replaceAll("'", "'\\''")}'`}`;
}
