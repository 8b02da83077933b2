import type { Member, PoolOwner } from "../../gateway/snapshot.js";
import { authorityOf, originsOf } from "../../gateway/upstream/origin.js";
import { isTagged } from "../../sources/instances.js";
import { partKey } from "../branches.js";
import type { GroupCandidate } from "../registry/group-view.js";
import { mergeWorkers } from "./peers.js";
import type { ExplainSubject } from "./subject.js";
import type { InstanceView } from "./types.js";

type Peers = ReadonlyMap<string, InstanceView>;

/** Joins what the registry says with what the workers have seen. `names` narrows the question to the workers. */
export async function instanceFinder(
  { running }: ExplainSubject,
  names?: readonly string[],
): Promise<(entry: PoolOwner) => InstanceView[]> {
  const workers = (await running?.describePools(names)) ?? [];
  const pools = mergeWorkers(workers);
  const { failingDatacenters = [] } = running?.report().registry ?? {};
  const zone = running?.config.zone;

  const ofBackend = ({ name, part, group, application }: PoolOwner): InstanceView[] => {
    const peers = pools.get(partKey(name, part));
    if (group === undefined) {
      if (peers) return [...peers.values()];
      const addresses = (application.backend ? originsOf(application.backend) : []).map(
        ({ hostname, port }) => authorityOf(hostname, port),
      );
      return [...new Set(addresses)].map((address) => ({ address, state: "unknown" }));
    }
    const { selector, candidates = [], members = [] } = running?.describeGroup(group) ?? {};
    // Parts often differ by tag alone, and would each list the instances of the others as out.
    const tag = part === undefined ? undefined : selector?.tag;
    const listed = tag === undefined ? candidates : candidates.filter((instance) => isTagged(instance, tag));
    return judge(listed, members, peers ?? new Map(), zone, failingDatacenters);
  };
  const weightOf = ({ group }: PoolOwner): number =>
    (group === undefined ? undefined : running?.describeGroup(group)?.members[0]?.partWeight) ?? 0;
  return (entry) => {
    if (!entry.branches) return ofBackend(entry);
    // Where the parts divide one pool, a share is one of the whole pool, as the tags have it.
    const total = entry.branches.reduce((sum, branch) => sum + weightOf(branch), 0);
    return entry.branches.flatMap((branch) => {
      const scale = total > 0 ? weightOf(branch) / total : 1;
      return ofBackend(branch).map((view) => ({
        ...view,
        ...(view.share !== undefined && { share: view.share * scale }),
        part: branch.part,
      }));
    });
  };
}

/** By address, each member's part of the requests. It is empty unless tags have set a share. */
function sharesOf(members: readonly Member[]): Map<string, Pick<InstanceView, "share" | "canary">> {
  const ofCanaries = members.find(({ canaryShare }) => canaryShare !== undefined)?.canaryShare;
  if (ofCanaries === undefined && !members.some(({ exactWeight }) => exactWeight)) return new Map();
  const sides = [true, false].map((canary) => {
    const side = members.filter(({ canaryShare }) => (canaryShare !== undefined) === canary);
    const near = side.filter(({ tier }) => tier === 0);
    const serving = near.length > 0 ? near : side;
    const ofSide = canary ? (ofCanaries ?? 0) : 1 - (ofCanaries ?? 0);
    const total = serving.reduce((sum, { weight }) => sum + weight, 0);
    return serving.map(({ address, port, weight }) => {
      const share = (ofSide * weight) / total;
      return [authorityOf(address, port), canary ? { share, canary } : { share }] as const;
    });
  });
  return new Map(sides.flat());
}

/** In the mesh, an instance is reached at its sidecar's port. */
const addressOf = ({ address, port, mesh }: GroupCandidate): string =>
  authorityOf(address, mesh?.port ?? port);

function judge(
  candidates: readonly GroupCandidate[],
  members: readonly Member[],
  peers: Peers,
  zone: string | undefined,
  failingDatacenters: readonly string[],
): InstanceView[] {
  const tiers = new Map(members.map(({ address, port, tier }) => [authorityOf(address, port), tier]));
  const shares = sharesOf(members);
  const views = candidates.map((instance): InstanceView => {
    const { id, node, health, weight, datacenter, out } = instance;
    const address = addressOf(instance);
    const facts = { id, node, health, weight, zone: instance.zone, datacenter };
    if (out !== undefined) return { address, state: "out", reason: out, ...facts };
    if (!tiers.has(address)) {
      const why = failingDatacenters.includes(datacenter?.toLowerCase() ?? "")
        ? "its datacenter does not answer"
        : "an earlier datacenter has healthy instances";
      return { address, state: "standby", reason: why, ...facts };
    }
    const peer = peers.get(address) ?? peers.get(instance.address);
    return { state: "in", ...peer, address, ...facts, ...shares.get(address) };
  });
  const usable = ({ state }: InstanceView): boolean => state === "in" || state === "unknown";
  const nearServes = views.some((view) => usable(view) && tiers.get(view.address) === 0);
  const listed = new Set(candidates.flatMap((instance) => [instance.address, addressOf(instance)]));
  return [
    ...views.map((view): InstanceView => {
      if (!usable(view) || !tiers.get(view.address)) return view;
      if (!nearServes) return { ...view, reason: `no instance in the zone ${zone} can serve` };
      return { ...view, state: "standby", reason: `it is outside the zone ${zone}` };
    }),
    // What DNS has made of the instances that are registered by name.
    ...[...peers.values()].filter(({ address }) => !listed.has(address)),
  ];
}
