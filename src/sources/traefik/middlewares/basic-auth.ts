import { stepOf } from "../../../gateway/stage.js";
import { parseHtpasswd } from "../../../stages/basic-auth/htpasswd.js";
import { basicAuth as basicAuthStage } from "../../../stages/basic-auth/index.js";
import { NOT_COPIED } from "../../../stages/forward-auth/copied-headers.js";
import type { MiddlewareBuilder } from "./builder.js";
import { checkedHeaderName, checkedHeaderValue } from "./header-text.js";

/** All routes share one thread for passwords, which a check at a higher cost would hold for seconds. */
const MAX_COST_IN_TAGS = 14;

export const basicAuth: MiddlewareBuilder = (options, { title, fromFile }) => {
  if (options.text("usersfile")) options.refuse("usersfile", 'is not read; list the users under "users"');
  const lines = options.list("users");
  for (const [index, line] of lines.entries()) {
    const { users, problems } = parseHtpasswd(line);
    const fault = problems[0]?.message ?? (users.length === 1 ? undefined : "is not one name:hash");
    if (fault) options.refuse("users", `entry ${index + 1} ${fault}`);
    if (!fromFile && Number(/^\$2.\$(\d+)/.exec(users[0]?.hash ?? "")?.[1]) > MAX_COST_IN_TAGS)
      options.refuse("users", `entry ${index + 1} has a bcrypt cost above ${MAX_COST_IN_TAGS}; lower it`);
  }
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
  return [stepOf(basicAuthStage, { ...settings, guardsPreflights: true }, title)];
};
