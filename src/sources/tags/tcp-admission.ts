import { configuredListeners } from "../../config/listeners.js";
import { Report } from "../../config/problem.js";
import { unknownListener } from "../../config/routing-rules.js";
import { type TcpRouteConfig, tcpRoute } from "../../config/schema/tcp.js";
import { copyObject } from "../../config/syntax/object.js";
import { whyUnfit } from "../../config/tcp-rules.js";
import { validate } from "../../config/validate.js";
import type { SuppliedTcpRoute } from "../route-source.js";
import type { DiscoveringConfig, TagAdmission } from "./admission.js";
import { withDefaultRanges } from "./default-guards.js";
import type { TagTcpRoute } from "./dialect.js";
import { blame, faultsIn, type KeyFault } from "./faults.js";
import { judgeHosts, notListed } from "./hosts.js";
import { backendFault, selectorFor, withService } from "./reach.js";

function placeFault(route: TcpRouteConfig, config: DiscoveringConfig): KeyFault | undefined {
  const listeners = configuredListeners(config);
  const listener = listeners.find(({ name }) => name === route.listener);
  const names = listeners.map(({ name }) => name);
  const unfit = listener ? whyUnfit(listener, route) : unknownListener(route.listener, names);
  if (unfit) return { key: "listener", message: unfit };
  if (route.sni?.length === 0) return { key: "sni", message: "is empty; give the names" };
  if (route.tls === "terminate" && !config.tls) {
    return { key: "tls", message: 'needs certificates; add a "tls" section, or pass TLS through' };
  }
  const { outside } = judgeHosts(route.sni ?? [], config.discovery.hosts);
  return outside === undefined ? undefined : { key: "sni", message: notListed(outside) };
}

function guardFault(
  { allow }: TcpRouteConfig,
  { authentication, discovery }: DiscoveringConfig,
): KeyFault | undefined {
  const { basic, forward } = discovery.defaults.auth;
  if ((authentication ?? basic ?? forward) && !discovery.allow_open) {
    return {
      key: "",
      message: 'a TCP route cannot authenticate its clients; set "discovery.allow_open" to serve it',
    };
  }
  return allow?.length === 0
    ? { key: "allow", message: 'names no client that the default "allow" lets in' }
    : undefined;
}

/** As `admitRoute`. Whether it takes from another route shows only beside all of them, and is judged later. */
export function admitTcpRoute(given: TagTcpRoute, config: DiscoveringConfig): TagAdmission<SuppliedTcpRoute> {
  if (given.refusal) return { refusal: given.refusal };
  const { name, service, tag } = given;
  const { defaults, hosts } = config.discovery;
  const report = new Report(name);
  const parsed = validate(copyObject(withService(given)).tree, tcpRoute, { report, rules() {} });
  const [error] = faultsIn(report.problems()).errors;
  const route = parsed && withDefaultRanges(parsed, defaults);
  const fault =
    error ??
    (route && (backendFault(given, route.backend) ?? placeFault(route, config) ?? guardFault(route, config)));
  const selector = selectorFor(given, route?.backend);
  if (fault || !route || !selector)
    return { refusal: blame(given, fault ?? { key: "", message: "has no service" }) };
  const { listed } = judgeHosts(route.sni ?? [], hosts);
  const claims = { listedHosts: listed, certificates: route.tls === "terminate" ? listed : [] };
  return { supplied: { name, route, selector, origin: { service, tag, claims } } };
}
