import { refusal, refusedAs } from "../../gateway/answers.js";
import type { ClientInfo } from "../../gateway/exchange.js";
import { defineStage } from "../../gateway/stage.js";

const REASON = "the application is not served under this host";

const isListed = (hosts: readonly string[], { host }: ClientInfo): boolean =>
  hosts.includes(host.toLowerCase());

/** Refuses a request whose `Host`, with its port, is not among some in lower case. It runs only as a step. */
export const allowHosts = defineStage({
  name: "allow_hosts",
  plan: (): readonly string[] | undefined => undefined,
  describe: (hosts) => `serves only the hosts ${hosts.join(", ")}`,
  foresee(hosts, { client }) {
    if (isListed(hosts, client)) return undefined;
    return { verdict: client.host === "" ? "may_refuse" : "refuses", status: 500, reason: REASON };
  },
  guard: { isStricter: (rival, own) => !own?.every((host) => rival.includes(host)) },
  create: (hosts) => (next) => (exchange, reply) =>
    isListed(hosts, exchange.client)
      ? next(exchange, reply)
      : reply(refusedAs("forbidden", refusal(exchange.id, 500, "bad host", REASON))),
});
