import { redact } from "../../gateway/logs/redact.js";
import { defineStage } from "../../gateway/stage.js";
import { tokenPairs, withoutPairs } from "../auth/query.js";

/** Which requests are redirected, and where to. One whose URL would stay the same is passed on. */
export type UrlChange =
  | {
      readonly kind: "scheme";
      readonly scheme: string;
      /** Absent: the usual one, and a request that has the scheme is passed on whatever its port. */
      readonly port?: number | undefined;
      /** With any port. Absent: the request's. */
      readonly host?: string | undefined;
      /** Redirects a request for another host even if it has the scheme. */
      readonly forcesHost?: boolean;
    }
  /** Works on the whole URL. The replacement has Go's `$1` and `${name}`. */
  | { readonly kind: "regex"; readonly regex: string; readonly replacement: string };

export type RedirectUrlOptions = UrlChange & {
  readonly statusOfGet: number;
  readonly statusOfOthers: number;
};

export const statusFor = (options: RedirectUrlOptions, method: string): number =>
  method === "GET" ? options.statusOfGet : options.statusOfOthers;

/** Redirects some requests by their URL, and passes on the rest. It runs only as a step. */
export const redirectUrl = defineStage({
  name: "redirect_url",
  plan: (): RedirectUrlOptions | undefined => undefined,
  describe(options, method) {
    const verb = `redirects with ${statusFor(options, method)}`;
    if (options.kind === "regex") return `${verb} from ${options.regex} to ${redact(options.replacement)}`;
    const { scheme, host, port } = options;
    return `${verb} to ${scheme}${host ? ` at ${host}` : ""}${port ? ` on port ${port}` : ""}`;
  },
  async foresee(options, { request, client, rewrittenTarget = request.target }) {
    const status = statusFor(options, request.method);
    if (client.host === "")
      return { verdict: "may_refuse", status, reason: "it may redirect, by the whole URL" };
    const locate = (await import("./location.js")).compileLocator(options);
    const found = locate(client, withoutPairs(rewrittenTarget, tokenPairs(rewrittenTarget)));
    if (found === undefined) return undefined;
    return typeof found === "string"
      ? { verdict: "answers", status, reason: `redirects to ${redact(found)}` }
      : { verdict: "refuses", status: 400, reason: found.fault };
  },
  open: () => import("./stage.js"),
  create: (options, { redirectUrlStage }) => redirectUrlStage(options),
});
