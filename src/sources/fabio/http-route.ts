import { hostName } from "../../gateway/routing/spelling.js";
import type { ChainStep } from "../../gateway/snapshot.js";
import { stepOf } from "../../gateway/stage.js";
import { allowDeny } from "../../stages/allow-deny/index.js";
import { requestHeaders } from "../../stages/header-rules/index.js";
import { rewritePath } from "../../stages/rewrite-path/index.js";
import type { Selector } from "../selector.js";
import type { TagRoute, TagRoutePart } from "../tags/dialect.js";
import type { FabioForwarding } from "./options.js";
import { alikeAmong, type FabioClaim, type FabioPool, isGuarded } from "./pool.js";
import { targetOf } from "./redirect.js";
import { ruleOf } from "./rule.js";
import { type FabioSource, spell } from "./source-syntax.js";

function guardsOf(members: readonly FabioClaim[]): ChainStep[] {
  const distinct = new Map(
    members.filter(isGuarded).map((each) => [JSON.stringify(each.value.access), each]),
  );
  return [...distinct.values()].map(({ service, value }) => {
    const { allow, deny = [] } = value.access;
    return stepOf(allowDeny, { allow, deny }, `${allow ? "allow" : "deny"}= of ${service}`);
  });
}

function changesOf({ strip, prepend, host, redirect }: FabioForwarding): ChainStep[] {
  const steps: ChainStep[] = [];
  if (strip) steps.push(stepOf(rewritePath, { kind: "strip", prefixes: [strip], announces: true }, "strip="));
  if (redirect) return steps;
  if (prepend) steps.push(stepOf(rewritePath, { kind: "prepend", prefix: prepend }, "prepend="));
  if (host && host !== "dst") steps.push(stepOf(requestHeaders, { set: { Host: [host] } }, "host="));
  return steps;
}

function settingsOf(service: string, forwarding: FabioForwarding): TagRoute["settings"] {
  const { proto, host, grpcservername, tlsskipverify, redirect, prepend } = forwarding;
  if (redirect) return { redirect: { to: targetOf(redirect, prepend), status: redirect.status } };
  const isSecure = proto === "https" || proto === "grpcs";
  const serverName = (proto === "grpcs" && grpcservername) || (host !== "dst" && host);
  const tls = {
    ...(serverName && { server_name: hostName(serverName) }),
    ...(tlsskipverify && { insecure_skip_verify: true }),
  };
  const backend = {
    service,
    preserve_host: host !== "dst",
    ...(isSecure && { scheme: "https" }),
    ...(isSecure && Object.keys(tls).length > 0 && { tls }),
    ...((proto === "grpc" || proto === "grpcs") && { protocol: "h2" }),
  };
  return { backend, rewrite_links: false };
}

function partOf(alike: readonly [FabioClaim, ...FabioClaim[]]): TagRoutePart {
  const [{ service, value }] = alike;
  return {
    service,
    services: alike.map((each) => each.service),
    tag: value.shown,
    settings: settingsOf(service, value.forwarding),
    steps: changesOf(value.forwarding),
  };
}

export function httpRouteOf(
  source: FabioSource,
  { leader, members }: FabioPool,
  selector: Selector,
): TagRoute {
  const { service, value } = leader;
  const { forwarding, fault, shown: tag } = value;
  const name = `${spell(source)}${forwarding.redirect ? " redirect" : ""}@fabio`;
  const route = { name, service, tag, rule: ruleOf(source, forwarding) };
  if (fault !== undefined) {
    return { ...route, settings: settingsOf(service, {}), selector, refusal: { tag, message: fault } };
  }
  const parts = alikeAmong(members).map(partOf);
  if (parts.length > 1) return { ...route, settings: {}, steps: guardsOf(members), selector, parts };
  return {
    ...route,
    settings: settingsOf(service, forwarding),
    steps: [...guardsOf(members), ...changesOf(forwarding)],
    ...(!forwarding.redirect && { selector }),
  };
}
