export { type Announcement, type AnnounceOptions, announce } from "./registry/announce.js";
export { createGateway } from "./server/library/create-gateway.js";
export type { GatewayConfig } from "./server/library/gateway-config.js";
export type { GatewayLog, GatewayOptions, RunningGateway } from "./server/library/types.js";
export {
  definePlugin,
  type Plugin,
  type PluginAnswer,
  type PluginHeaders,
  type PluginHooks,
  type PluginPhase,
  type PluginRequest,
  type PluginResponse,
} from "./stages/plugins/api.js";
