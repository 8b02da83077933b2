import { isAbsolute } from "node:path";
import { toWire } from "../../../gateway/routing/spelling.js";
import { stepOf } from "../../../gateway/stage.js";
import { NOT_COPIED } from "../../../stages/forward-auth/copied-headers.js";
import {
  type ForwardAuthOptions,
  forwardAuth as forwardAuthStage,
} from "../../../stages/forward-auth/index.js";
import type { BuilderContext, MiddlewareBuilder } from "./builder.js";
import { checkedHeaderName, headerNamesOf } from "./header-text.js";
import type { OptionReader } from "./options.js";

const MAX_ANSWER_BYTES = 1024 * 1024;

function addressOf(options: OptionReader, { fromFile, forwardUrls }: BuilderContext): string {
  const url = URL.parse(options.requiredText("address"));
  if (!url || !/^https?:$/.test(url.protocol))
    return options.refuse("address", "must be an http or https URL");
  if (url.username || url.password)
    options.refuse("address", "must not hold a name or password; remove them");
  if (!fromFile && !forwardUrls.some((listed) => URL.parse(listed)?.href === url.href)) {
    const shown = `${url.origin}${url.pathname}${url.search ? " with its query" : ""}`;
    options.refuse("address", `is not in "discovery.forward_urls"; add ${shown} there`);
  }
  return url.href;
}

function tlsOf(tls: OptionReader | undefined, { fromFile }: BuilderContext): ForwardAuthOptions["tls"] {
  if (!tls) return undefined;
  const onlyInFile = (name: string): never =>
    tls.refuse(name, "may be set only in the dynamic file; move it there");
  const [ca_file, cert_file, key_file] = ["ca", "cert", "key"].map((name) => {
    const path = tls.text(name);
    if (path === undefined) return undefined;
    if (!fromFile) onlyInFile(name);
    return isAbsolute(path) && !path.includes("\n")
      ? path
      : tls.refuse(name, "must be the absolute path of a file");
  });
  if (!cert_file !== !key_file)
    tls.refuse(cert_file ? "key" : "cert", 'is missing; "cert" and "key" need each other');
  const insecure_skip_verify = tls.flag("insecureskipverify");
  if (insecure_skip_verify && !fromFile) onlyInFile("insecureskipverify");
  // It never had an effect on a client.
  tls.flag("caoptional");
  return { ca_file, cert_file, key_file, insecure_skip_verify };
}

function copiedHeadersOf(options: OptionReader): string[] {
  const names = headerNamesOf(options, "authresponseheaders");
  const framing = names.find((name) => NOT_COPIED.test(name));
  if (framing) options.warn("authresponseheaders", `names ${framing}, which is never copied`);
  return names.filter((name) => !NOT_COPIED.test(name));
}

export const forwardAuth: MiddlewareBuilder = (options, context) => {
  const url = addressOf(options, context);
  if (options.flag("forwardbody"))
    options.refuse("forwardbody", "is not supported: the service would have to decide without the body");
  // It limits only the body that `forwardBody` sends.
  options.integer("maxbodysize", -1);
  const answerLimit = options.integer("maxresponsebodysize", -1);
  if (answerLimit !== undefined && answerLimit !== MAX_ANSWER_BYTES)
    options.warn("maxresponsebodysize", "is ignored; the service's answer may have 1 MiB");
  const userHeader = options.text("headerfield");
  const regex = options.text("authresponseheadersregex");
  const askWith = headerNamesOf(options, "authrequestheaders").map((name) => name.toLowerCase());
  const tls = tlsOf(options.section("tls"), context);
  const settings: ForwardAuthOptions = {
    url,
    copy_headers: copiedHeadersOf(options),
    copyMatching: regex && options.checkedRegex("authresponseheadersregex", regex),
    askWith: askWith.length > 0 ? askWith : undefined,
    passesForwarded: options.flag("trustforwardheader") ?? false,
    tellsPortAndPrefix: true,
    userKey: userHeader && checkedHeaderName(options, "headerfield", userHeader).toLowerCase(),
    keepsMethod: options.flag("preserverequestmethod") ?? false,
    cookies: options.list("addauthcookiestoresponse"),
    resolvesLocation: !options.flag("preservelocationheader"),
    signInUrl: options.text("authsigninurl")?.split("#").map(toWire).join("#"),
    guardsPreflights: true,
    tls: url.startsWith("https:") ? tls : undefined,
  };
  return [stepOf(forwardAuthStage, settings, context.title)];
};
