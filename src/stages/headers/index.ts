import { defineStage } from "../../gateway/stage.js";
import { basicAuthorization } from "../../gateway/upstream/origin.js";
import { requestHeadersStage, untrustedPeerHint } from "./request-headers.js";

export const headers = defineStage({
  name: "headers",
  plan: ({ application }, { proxy }) => ({
    configured: proxy.set_req_headers,
    authorization: basicAuthorization(application.backend),
  }),
  describe({ configured, authorization }) {
    const names = ["X-Forwarded-*", "X-Request-Id", ...Object.keys(configured)];
    if (authorization) names.push("Authorization (basic)");
    return `sets ${names.join(", ")}`;
  },
  open: ({ log }) => untrustedPeerHint(log),
  create: (options, onUntrusted) => requestHeadersStage(options, onUntrusted),
});
