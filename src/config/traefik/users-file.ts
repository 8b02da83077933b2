import { readFileSync, statSync } from "node:fs";
import { messageOf } from "../../util/log.js";

const MAX_MIB = 1;

/**
 * What stands for a `usersFile` once the dynamic file is read: its text, or the rest of a sentence that says why
 * there is none. A fault costs only the routers that use the middleware.
 */
export function readUsersFile(path: string): { text: string } | { fault: string } {
  try {
    const stats = statSync(path);
    // Reading a pipe or a device might never end.
    if (!stats.isFile()) return { fault: `names ${path}, which is not a file` };
    if (stats.size > MAX_MIB * 1024 * 1024)
      return { fault: `names ${path}, which is larger than ${MAX_MIB} MiB` };
    return { text: readFileSync(path, "utf8") };
  } catch (error) {
    return { fault: `cannot be read: ${messageOf(error)}` };
  }
}
