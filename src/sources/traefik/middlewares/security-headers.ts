/** The options of the middleware `headers` that concern hosts, HTTPS and what browsers may do. */
import type { ChainStep } from "../../../gateway/snapshot.js";
import { stepOf } from "../../../gateway/stage.js";
import { isAuthority } from "../../../http/semantics.js";
import { allowHosts } from "../../../stages/allow-hosts/index.js";
import { responseHeaders } from "../../../stages/header-rules/index.js";
import type { BuilderContext } from "./builder.js";
import { checkedHeaderValue } from "./header-text.js";
import type { OptionReader } from "./options.js";
import { redirecting } from "./redirects.js";

/** The header, the option that gives its value, and the flag that gives a usual one. */
const FIXED: readonly (readonly [header: string, option?: string, flag?: string, usual?: string])[] = [
  ["X-Frame-Options", "customframeoptionsvalue", "framedeny", "DENY"],
  ["X-Content-Type-Options", "", "contenttypenosniff", "nosniff"],
  ["X-XSS-Protection", "custombrowserxssvalue", "browserxssfilter", "1; mode=block"],
  ["Content-Security-Policy", "contentsecuritypolicy"],
  ["Content-Security-Policy-Report-Only", "contentsecuritypolicyreportonly"],
  ["Referrer-Policy", "referrerpolicy"],
  ["Feature-Policy", "featurepolicy"],
  ["Permissions-Policy", "permissionspolicy"],
];

const UNTRUSTED = 'is ignored; only the X-Forwarded-* headers of "proxy.trusted_proxies" are believed';

type HeaderPair = readonly [name: string, value: string | undefined];

function givenValue(options: OptionReader, option: string | undefined): string | undefined {
  const text = option && options.text(option);
  return (option && text && checkedHeaderValue(options, option, text)) || undefined;
}

function setting(pairs: readonly HeaderPair[], httpsOnly: boolean, title: string): ChainStep[] {
  const set = pairs.flatMap(([name, value]) => (value === undefined ? [] : [[name, [value]] as const]));
  if (set.length === 0) return [];
  const rules = { set: Object.fromEntries(set), literal: true, ...(httpsOnly && { httpsOnly }) } as const;
  return [stepOf(responseHeaders, rules, title)];
}

function hostSteps(options: OptionReader, title: string): ChainStep[] {
  if (options.list("hostsproxyheaders").some((name) => !/^x-forwarded-host$/i.test(name)))
    options.warn("hostsproxyheaders", UNTRUSTED);
  const hosts = options.list("allowedhosts").map((host) => host.toLowerCase());
  return hosts.length > 0 ? [stepOf(allowHosts, hosts, title)] : [];
}

/** Whether every request counts as one over HTTPS, since a middleware has set the header that is to say so. */
function isAlwaysHttps(options: OptionReader, { route }: BuilderContext): boolean {
  const pairs = options.pairs("sslproxyheaders");
  const usual = pairs.filter(([name, value]) => /^x-forwarded-proto$/i.test(name) && value === "https");
  if (usual.length < pairs.length) options.warn("sslproxyheaders", UNTRUSTED);
  return usual.length > 0 && route.forwardedProto === "https";
}

/** The options of version 2. */
function redirectSteps(options: OptionReader, context: BuilderContext, isHttps: boolean): ChainStep[] {
  const status = options.flag("ssltemporaryredirect") ? 307 : 301;
  const host = options.text("sslhost");
  if (host !== undefined && !isAuthority(host)) options.refuse("sslhost", "must be a host name");
  const forcesHost = (options.flag("sslforcehost") ?? false) && host !== undefined;
  if (!options.flag("sslredirect") || isHttps) return [];
  return [redirecting({ kind: "scheme", scheme: "https", host, forcesHost }, [status, status], context)];
}

function strictTransportOf(options: OptionReader): string | undefined {
  const seconds = options.integer("stsseconds");
  const subdomains = options.flag("stsincludesubdomains") ? "; includeSubDomains" : "";
  const preload = options.flag("stspreload") ? "; preload" : "";
  return seconds ? `max-age=${seconds}${subdomains}${preload}` : undefined;
}

export function securitySteps(options: OptionReader, context: BuilderContext): ChainStep[] {
  const { title } = context;
  const fixed = FIXED.map(([header, option, flag, usual]): HeaderPair => {
    const isUsual = flag !== undefined && options.flag(flag);
    return [header, givenValue(options, option) ?? (isUsual ? usual : undefined)];
  });
  const isHttps = isAlwaysHttps(options, context);
  const isForced = options.flag("forcestsheader") ?? false;
  const forProduction = [
    ...hostSteps(options, title),
    ...redirectSteps(options, context, isHttps),
    ...setting([["Strict-Transport-Security", strictTransportOf(options)]], !isHttps && !isForced, title),
    ...setting([["Public-Key-Pins", givenValue(options, "publickey")]], !isHttps, title),
  ];
  return [...(options.flag("isdevelopment") ? [] : forProduction), ...setting(fixed, false, title)];
}
