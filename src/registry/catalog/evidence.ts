import type { Check, Node } from "../model.js";
import { checksPrint, groupBy, nodePrint, setPrint } from "./compare.js";
import type { Followed, Held } from "./followed.js";
import type { ServiceList } from "./types.js";

/**
 * Tells whether an answer of a feed agrees with what is held of a service. Comparing with what is held, and not
 * with the feed's previous answer, also catches a passing state that a fetch saw and the feed did not.
 */
export type Evidence = (key: Followed["key"], held: Held) => boolean;

function everyNode(held: Held, part: "record" | "checks", prints: ReadonlyMap<string, string>): boolean {
  for (const [name, node] of held.nodes) if (node[part] !== (prints.get(name) ?? "")) return false;
  return true;
}

export function listEvidence(list: ServiceList): Evidence {
  const spellings = groupBy(Object.keys(list), (name) => name.toLowerCase());
  return (key, held) => {
    const tags = spellings.get(key)?.flatMap((name) => list[name] ?? []);
    return held.tags === (tags && setPrint(tags));
  };
}

export function checksEvidence(checks: readonly Check[], output: boolean): Evidence {
  const ofServices = groupBy(checks, (check) => (check.ServiceID ? check.ServiceName.toLowerCase() : ""));
  const ofNodes = new Map<string, string>();
  for (const [node, own] of groupBy(ofServices.get("") ?? [], ({ Node }) => Node)) {
    ofNodes.set(node, checksPrint(own, output));
  }
  return (key, held) =>
    held.checks === checksPrint(ofServices.get(key) ?? [], output) && everyNode(held, "checks", ofNodes);
}

export function nodesEvidence(nodes: readonly Node[]): Evidence {
  const records = new Map(nodes.map((node) => [node.Node, nodePrint(node)]));
  return (_key, held) => everyNode(held, "record", records);
}
