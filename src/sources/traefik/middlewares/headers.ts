/** The middleware `headers`, which is several in one. Its steps stand in the order in which Traefik does their work. */
import type { ChainStep } from "../../../gateway/snapshot.js";
import { stepOf } from "../../../gateway/stage.js";
import { isHopByHop } from "../../../http/field-names.js";
import { isAuthority } from "../../../http/semantics.js";
import { corsHeaders } from "../../../stages/cors/index.js";
import { type HeaderRules, requestHeaders, responseHeaders } from "../../../stages/header-rules/index.js";
import type { MiddlewareBuilder } from "./builder.js";
import { checkedHeaderName, checkedHeaderValue } from "./header-text.js";
import { type OptionReader, shownName } from "./options.js";
import { securitySteps } from "./security-headers.js";

const FRAMING = /^(?:content-length|transfer-encoding|trailer|expect)$/;

/** An empty value removes the header. Undefined if there is no rule. */
function customRules(options: OptionReader, option: string): HeaderRules | undefined {
  const byKey = new Map<string, [name: string, value: string]>();
  for (const [name, text] of options.pairs(option)) {
    const key = checkedHeaderName(options, option, name).toLowerCase();
    const place = `${option}.${name}`;
    const value = checkedHeaderValue(options, place, text);
    if (key === "host" && value !== "" && !isAuthority(value)) options.refuse(place, "must be a host name");
    if (FRAMING.test(key) || isHopByHop(key))
      options.warn(place, "is ignored, since the gateway writes it itself; WebSockets work without it");
    // A request cannot do without one.
    else if (key !== "host" || value !== "") byKey.set(key, [name, value]);
  }
  if (byKey.size === 0) return undefined;
  const rules = [...byKey.values()];
  return {
    set: Object.fromEntries(
      rules.filter(([, value]) => value !== "").map(([name, value]) => [name, [value]]),
    ),
    remove: rules.filter(([, value]) => value === "").map(([name]) => name),
    literal: true,
  };
}

function corsSteps(options: OptionReader, title: string): ChainStep[] {
  const listOf = (option: string): string[] =>
    options
      .list(option)
      .map((text) =>
        /^[\x20-\x7e]+$/.test(text)
          ? text
          : options.refuse(option, `has "${shownName(text)}", which is not ASCII`),
      );
  const regexOption = "accesscontrolalloworiginlistregex";
  const cors = {
    // Up to version 2.4, a single origin had an option of its own.
    origins: [...listOf("accesscontrolalloworiginlist"), ...listOf("accesscontrolalloworigin")],
    originRegexes: options.list(regexOption).map((source) => options.checkedRegex(regexOption, source)),
    credentials: options.flag("accesscontrolallowcredentials") ?? false,
    methods: listOf("accesscontrolallowmethods"),
    headers: listOf("accesscontrolallowheaders"),
    expose: listOf("accesscontrolexposeheaders"),
    maxAgeSeconds: options.integer("accesscontrolmaxage", -1) ?? 0,
    varies: options.flag("addvaryheader") ?? false,
  };
  const isUsed = Object.values(cors).some((value) => (Array.isArray(value) ? value.length > 0 : value));
  return isUsed ? [stepOf(corsHeaders, cors, title)] : [];
}

export const headers: MiddlewareBuilder = (options, context) => {
  const { title, route } = context;
  const request = customRules(options, "customrequestheaders");
  const response = customRules(options, "customresponseheaders");
  const [, proto] =
    Object.entries(request?.set ?? {}).find(([name]) => /^x-forwarded-proto$/i.test(name)) ?? [];
  if (proto) route.forwardedProto = proto[0]?.toLowerCase().replace(/^ws/, "http");
  return [
    ...corsSteps(options, title),
    ...(request ? [stepOf(requestHeaders, request, title)] : []),
    ...(response ? [stepOf(responseHeaders, response, title)] : []),
    ...securitySteps(options, context),
  ];
};
