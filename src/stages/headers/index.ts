import type { Stage } from "../../gateway/exchange.js";
import { defineStage } from "../../gateway/stage.js";
import { basicAuthorization } from "../../gateway/upstream/origin.js";
import { requestHeadersStage, untrustedPeerHint } from "./request-headers.js";

export const headers = defineStage({
  name: "headers",
  needsBackend: true,
  plan: ({ application }, { proxy }) => ({
    configured: proxy.set_req_headers,
    authorization: application.backend && basicAuthorization(application.backend),
    asTraefik: application.backend?.forwarded_headers === "traefik",
  }),
  describe({ configured, authorization, asTraefik }) {
    const names = [
      "X-Forwarded-*",
      ...(asTraefik ? ["X-Real-Ip"] : []),
      "X-Request-Id",
      ...Object.keys(configured),
    ];
    if (authorization) names.push("Authorization (basic)");
    return `sets ${names.join(", ")}`;
  },
  open: ({ log }) => ({
    onUntrusted: untrustedPeerHint(log),
    usual: new WeakMap<object, Stage>(),
    traefik: new WeakMap<object, Stage>(),
  }),
  create(options, { onUntrusted, usual, traefik }) {
    if (options.authorization) return requestHeadersStage(options, onUntrusted);
    // All applications without credentials of their own get the same stage.
    const shared = options.asTraefik ? traefik : usual;
    const stage = shared.get(options.configured) ?? requestHeadersStage(options, onUntrusted);
    shared.set(options.configured, stage);
    return stage;
  },
});
