import { nginx } from "./nginx.js";
import { servicegateway } from "./servicegateway.js";

/**
 * The proxies of every comparison; ratios are to the first. A proxy's `start(lab, setup)` publishes the backend
 * under /api and returns `{origin, pid}`. The setup holds `backendPort`, and `tls` if a scenario wants it. These
 * two also know `prefixes`, `core`, `workers`, `streaming` (bodies too large to store) and settings of their own.
 */
export const contenders = [nginx, servicegateway];
