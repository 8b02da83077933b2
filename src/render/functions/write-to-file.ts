import { resolve } from "node:path";
import type { TemplateFunction } from "../../go-template/index.js";
import { checkSandbox } from "../sandbox.js";
import { string } from "./arguments.js";
import type { RenderPass } from "./pass.js";

/** It only notes what to write, since a render that lacks data would write empty values over a good file. */
export function writeToFile(pass: () => RenderPass, sandboxPath: string | undefined): TemplateFunction {
  return {
    arity: [5, 6],
    call(args) {
      const [name = "", user = "", group = "", perms = "", ...rest] = args.map(string);
      const content = rest.pop();
      const flags = rest.flatMap((text) => text.split(",")).flatMap((flag) => flag.trim() || []);
      const unknown = flags.find((flag) => flag !== "append" && flag !== "newline");
      if (unknown) throw new Error(`invalid flag ${JSON.stringify(unknown)}: want append or newline`);
      if (!/^0*[0-7]{1,4}$/.test(perms))
        throw new Error(`invalid mode ${JSON.stringify(perms)}: want one such as "0644"`);
      if (!name) throw new Error("the path is empty");
      // Without `..` in it, the path that is checked is the one that is written, whatever folders are made.
      const path = resolve(name);
      if (sandboxPath) checkSandbox(sandboxPath, path);
      const text = `${content}${flags.includes("newline") ? "\n" : ""}`;
      pass().sideFiles.push({
        path,
        text,
        user,
        group,
        mode: Number.parseInt(perms, 8),
        append: flags.includes("append"),
      });
      return "";
    },
  };
}
