import { defineStage, type StageHost } from "../../gateway/stage.js";
import { isRealPreflight } from "../auth/anonymous.js";
import { openLoginLimit } from "../auth/login-limit/index.js";
import { type BasicCredentials, basicCredentialsOf } from "./credentials.js";

declare module "../../gateway/exchange.js" {
  interface Exchange {
    /** What the client sent, for a step that runs after the application's own guards have taken `Authorization`. */
    basicCredentials?: BasicCredentials | undefined;
  }
}

export interface BasicAuthOptions {
  /** Lines of `htpasswd`. */
  readonly users?: string | undefined;
  readonly file?: string | undefined;
  readonly realm: string;
  /** For a step: the backend gets the client's `Authorization` too. */
  readonly keepsHeader?: boolean;
  /** For a step: the header in which the backend gets the user's name. */
  readonly userHeader?: string | undefined;
  /** For a step: the challenge names only the realm. */
  readonly omitsCharset?: true;
  /** For a step: a preflight needs a password like any other request. */
  readonly guardsPreflights?: true;
}

async function open(host: StageHost) {
  const [{ BasicAuth }, limit] = await Promise.all([import("./stage.js"), host.stateOf(openLoginLimit)]);
  return new BasicAuth(limit, host.audit, host.log);
}

/** Lets in the users of an `htpasswd` list, by the Basic scheme of RFC 7617. */
export const basicAuth = defineStage({
  name: "basic_auth",
  config: () => import("./config.js"),
  plan: ({ application }): BasicAuthOptions | undefined => application.auth.basic,
  describe({ users, file, realm }) {
    const lists = [users && '"users"', file && `the file ${file}`].filter(Boolean).join(" or ");
    return `needs a name and password from ${lists}, for the realm ${JSON.stringify(realm)}`;
  },
  // No password is checked, so that `explain` cannot serve to guess one.
  foresee({ guardsPreflights }, { request, detailed }) {
    if (!guardsPreflights && isRealPreflight(request)) return undefined;
    if (detailed && !/^basic /i.test(request.headers.get("authorization") ?? ""))
      return { verdict: "refuses", status: 401, reason: "the request has no name and password" };
    return {
      verdict: "may_refuse",
      status: 401,
      reason: "the password must be right, which is not checked here",
    };
  },
  guard: { isStricter: (rival, own) => !own || rival.users !== own.users || rival.file !== own.file },
  open,
  create: (options, state, context) => state.stage(options, context),
});

/** The gateway's own guards may remove the client's `Authorization`, or put a JWT there, before a step can read it. */
export const keepPassword = defineStage({
  name: "keep_password",
  plan: ({ steps, application: { auth } }, { authentication }) =>
    (steps?.some(({ stage }) => stage === basicAuth.name) &&
      Boolean(authentication ?? auth.basic ?? auth.forward)) ||
    undefined,
  describe: () => "notes the client's name and password for a later step",
  create: () => (next) => (exchange, reply) => {
    exchange.basicCredentials = basicCredentialsOf(exchange.request.headers);
    next(exchange, reply);
  },
});
