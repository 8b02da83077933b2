import { listenerNames } from "../listeners.js";
import type { FileRuleInput } from "./file.js";
import type { Rule } from "./rule.js";

const readsTags = ({ config: { discovery } }: FileRuleInput): boolean =>
  Boolean(discovery?.gateway_tags || discovery?.fabio || discovery?.traefik);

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
    keys: ["discovery.traefik.entrypoints.*"],
    when: ({ config }, { value }) => !listenerNames(config).includes(String(value)),
    message: 'names no listener, so the routers of this entry point are refused; add it under "listeners"',
  },
];
