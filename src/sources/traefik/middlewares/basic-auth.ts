import { stepOf } from "../../../gateway/stage.js";
import { parseHtpasswd } from "../../../stages/basic-auth/htpasswd.js";
import { basicAuth as basicAuthStage } from "../../../stages/basic-auth/index.js";
import { NOT_COPIED } from "../../../stages/forward-auth/copied-headers.js";
import { MAX_BCRYPT_COST } from "../../tags/limits.js";
import type { MiddlewareBuilder } from "./builder.js";
import { checkedHeaderName, checkedHeaderValue } from "./header-text.js";
import type { OptionReader } from "./options.js";

/** The reader of the dynamic file has put the file's text, or a fault, in place of its path. */
function linesOfFile(options: OptionReader, fromFile: boolean): string[] {
  if (!fromFile) {
    if (options.text("usersfile"))
      options.refuse(
        "usersfile",
        'may be set only in the dynamic file; move it there, or list the users under "users"',
      );
    return [];
  }
  const file = options.section("usersfile");
  const fault = file?.text("fault");
  if (fault) options.refuse("usersfile", fault);
  const text = file?.text("text") ?? "";
  const problem = parseHtpasswd(text).problems.find(({ severity }) => severity === "error");
  if (problem) options.refuse("usersfile", `line ${problem.line} ${problem.message}`);
  return text.split(/\r\n?|\n/).filter((line) => !/^\s*(?:#|$)/.test(line));
}

export const basicAuth: MiddlewareBuilder = (options, { title, fromFile }) => {
  const listed = options.list("users");
  for (const [index, line] of listed.entries()) {
    const { users, problems } = parseHtpasswd(line);
    const fault = problems[0]?.message ?? (users.length === 1 ? undefined : "is not one name:hash");
    if (fault) options.refuse("users", `entry ${index + 1} ${fault}`);
    if (!fromFile && Number(/^\$2.\$(\d+)/.exec(users[0]?.hash ?? "")?.[1]) > MAX_BCRYPT_COST)
      options.refuse("users", `entry ${index + 1} has a bcrypt cost above ${MAX_BCRYPT_COST}; lower it`);
  }
  const lines = [...linesOfFile(options, fromFile), ...listed];
  if (lines.length === 0) options.refuse("users", 'is missing; add a line from "htpasswd -nB NAME"');
  const userHeader = options.text("headerfield");
  if (userHeader && NOT_COPIED.test(checkedHeaderName(options, "headerfield", userHeader)))
    options.refuse("headerfield", "names a header that the gateway writes itself; choose another");
  const settings = {
    // In Traefik the last entry for a name counts, and for us the first.
    users: lines.toReversed().join("\n"),
    realm: checkedHeaderValue(options, "realm", options.text("realm") ?? "traefik"),
    keepsHeader: !options.flag("removeheader"),
    userHeader,
  };
  return [stepOf(basicAuthStage, { ...settings, guardsPreflights: true, omitsCharset: true }, title)];
};
