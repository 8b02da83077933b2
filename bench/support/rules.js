import { eachIndex, until } from "./fleet.js";

const RULES_PER_SERVICE = 40;
const RULES_PER_HOST = 10;

const hostOf = (rule) => `site-${Math.floor(rule / RULES_PER_HOST)}.example.com`;
const prefixOf = (rule) => `/api-${rule}/`;
const tagOf = (rule) =>
  `traefik.http.routers.r${rule}.rule=Host(\`${hostOf(rule)}\`) && PathPrefix(\`${prefixOf(rule)}\`)`;

/** A request that the rule with this number takes. */
export const ruleRequest = (rule, rest) => ({ path: prefixOf(rule) + rest, headers: { Host: hostOf(rule) } });

/** The setup of a gateway whose embedded registry holds `count` rules, as the tags of services on one backend. */
export async function withRules(lab, count, backendPort) {
  const [http, dns] = await lab.freePorts(2);
  const registry = { address: `127.0.0.1:${http}`, dns_address: `127.0.0.1:${dns}` };
  const services = Math.ceil(count / RULES_PER_SERVICE);

  async function register(service) {
    const first = service * RULES_PER_SERVICE;
    const rules = Array.from({ length: Math.min(RULES_PER_SERVICE, count - first) }, (_, n) =>
      tagOf(first + n),
    );
    const body = JSON.stringify({
      Name: `service-${service}`,
      Tags: ["traefik.enable=true", ...rules],
      Address: "127.0.0.1",
      Port: backendPort,
    });
    const answer = await fetch(`http://${registry.address}/v1/agent/service/register`, {
      method: "PUT",
      body,
    });
    const text = await answer.text();
    if (!answer.ok) throw new Error(`the registry answered ${answer.status} ${text}`);
  }

  async function prepare(_adminUrl, origin) {
    await eachIndex(0, services, register);
    await eachIndex(0, services, (service) => {
      const { path, headers } = ruleRequest(service * RULES_PER_SERVICE, "");
      return until(origin + path, ({ status }) => status === 200, {
        everyMs: 200,
        withinMs: 120_000,
        headers,
      });
    });
  }

  return { gateway: { config: { registry, discovery: { traefik: {} } }, prepare } };
}
