import type { RegisteredInstance } from "./instances.js";

export const isCanary = ({ tags }: Pick<RegisteredInstance, "tags">): boolean =>
  tags.some((tag) => /^\s*gateway\.canary_percent(?![\w.])/i.test(tag));
