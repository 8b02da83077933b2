import { listenerNames } from "../listeners.js";
import type { FileRuleInput } from "./file.js";
import type { Rule, Setting } from "./rule.js";

const readsTags = ({ config: { discovery }, dev }: FileRuleInput): boolean =>
  Boolean((discovery?.gateway_tags ?? dev) || discovery?.fabio || discovery?.traefik);

const CREDENTIALS = ["backend.password", "backend.tls.key_file", "headers.request.set.*"];

/** Of the headers, only those whose name says that they hold one. */
const isCredential = ({ name }: Setting): boolean => /auth|cookie|key|passw|secret|token/i.test(name);

export const DISCOVERY_RULES: readonly Rule<FileRuleInput>[] = [
  {
    keys: ["discovery.hosts", "discovery.allow_open", "discovery.forward_urls"],
    when: (input) => !readsTags(input),
    message:
      'has no effect until tags are read; set "gateway_tags", "fabio" or "traefik", or give the flag -dev',
  },
  {
    keys: ["discovery.forward_urls", "discovery.forward_urls.*"],
    when: (_, { value }) => typeof value === "string" && value.includes("*"),
    message: 'is taken literally, "*" included; list each URL whole',
  },
  {
    keys: CREDENTIALS.map((key) => `defaults.${key}`),
    when: (input, setting) => readsTags(input) && isCredential(setting),
    message:
      'is also used towards every service that registers with tags; move it to the applications that need it, or to "discovery.defaults" if that is meant',
  },
  {
    keys: CREDENTIALS.map((key) => `discovery.defaults.${key}`),
    when: ({ config }, setting) => config.discovery?.traefik?.exposed_by_default && isCredential(setting),
    message:
      'is used towards every service in the catalog, even one without tags, while "exposed_by_default" is true; turn that off, or move this to the applications that need it',
  },
  {
    keys: ["discovery.traefik.entrypoints.*"],
    when: ({ config }, { value }) => !listenerNames(config).includes(String(value)),
    message: 'names no listener, so the routers of this entry point are refused; add it under "listeners"',
  },
];
