import type { TraefikElement } from "./definition.js";
import type { TraefikLabel } from "./labels.js";
import type { LabelPlacement } from "./placement.js";

/** A router, a service or a middleware while an instance's tags are being read. */
export type ElementDraft = { -readonly [Key in keyof TraefikElement]: TraefikElement[Key] } & {
  labels: TraefikLabel[];
};
export type PlacedLabel = readonly [label: TraefikLabel, placement: LabelPlacement];
