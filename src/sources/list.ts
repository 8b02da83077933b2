import { discovery } from "./discovery/index.js";
import { fabio } from "./fabio/index.js";
import { file } from "./file/index.js";
import { kv } from "./kv/index.js";
import type { RouteSource } from "./route-source.js";
import { traefik } from "./traefik/index.js";

/** Reports and metrics list the sources in this order. Precedence comes from each one's `rank`. */
export const SOURCES: readonly RouteSource[] = [file, kv, discovery, fabio, traefik];
