import { defineStage } from "../../gateway/stage.js";
import { throttled } from "../../util/throttle.js";

export const rewriteLinks = defineStage({
  name: "rewrite_links",
  config: () => import("./config.js"),
  plan: ({ application }) => application.rewrite_links || undefined,
  describe: () => "maps the backend's links to public URLs",
  async open({ log }) {
    const { rewriteStage } = await import("./stage.js");
    return { rewriteStage, warn: throttled((message) => log.warn(message)) };
  },
  create(_options, { rewriteStage, warn }, { route, pool, metrics }) {
    const instances = pool();
    const onDoubledPrefix = (path: string): void => {
      metrics.countDoubledPrefix();
      warn(
        `application ${JSON.stringify(route.entry.name)} answered 404 for ${JSON.stringify(path.slice(0, 200))}, which has its prefix twice; if the backend writes the prefix into its links, set backend.knows_prefix`,
      );
    };
    return rewriteStage((authority) => instances.isBackendHost(authority), onDoubledPrefix);
  },
});
