export { type Announcement, type AnnounceOptions, announce } from "./registry/announce.js";
export { createGateway } from "./server/library/create-gateway.js";
export type { GatewayConfig } from "./server/library/gateway-config.js";
export type { GatewayLog, GatewayOptions, RunningGateway } from "./server/library/types.js";
