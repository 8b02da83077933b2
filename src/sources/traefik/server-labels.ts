import type { ElementDraft } from "./draft.js";
import { fieldOf, shownLabel } from "./labels.js";

/** How one instance serves a service. */
export interface ServerLabels {
  readonly port?: number | undefined;
  readonly weight?: number | undefined;
  readonly isFaulty?: boolean;
}

const MAX_WEIGHT = 1_000_000;

/** Takes out the port and the weight, in which the instances of one version may differ. */
export function takeServerLabels(service: ElementDraft): ServerLabels & { readonly isFaulty: boolean } {
  let isFaulty = false;
  const take = (field: string, least: number, most: number): number | undefined => {
    const label = service.labels.find((each) => fieldOf(each) === `loadbalancer.server.${field}`);
    service.labels = service.labels.filter((each) => each !== label);
    if (!label?.value) return undefined;
    const value = /^\+?\d+$/.test(label.value) ? Number(label.value) : Number.NaN;
    if (value >= least && value <= most) return value;
    service.fault ??= {
      tag: shownLabel(label),
      message: `the value must be a whole number from ${least} to ${most}`,
    };
    isFaulty = true;
    return undefined;
  };
  const [port, weight] = [take("port", 1, 65535), take("weight", 0, MAX_WEIGHT)];
  return { port, weight, isFaulty };
}
