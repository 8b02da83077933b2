import { setImmediate as nextTurn } from "node:timers/promises";
import { Hono } from "hono";
import type { ControlPlane } from "../../control/control-plane.js";
import { refusedConnections } from "../../util/refusals.js";
import {
  controlFamilies,
  logFamily,
  poolFamily,
  processFamilies,
  trafficFamilies,
} from "./metric-families.js";
import { PROMETHEUS_TYPE, render } from "./prometheus.js";

/** Describing its pools holds up a worker, so the more there are, the longer a description is reused. */
const REUSE_MS_PER_POOL = 3;

export function monitorApp(control: ControlPlane): Hono {
  const scrape = scraper(control);
  return new Hono()
    .get("/status", (context) => context.json({ status: "ok" }))
    .get("/ready", (context) =>
      context.json({ status: control.state }, control.state === "ready" ? 200 : 503),
    )
    .get("/metrics", async (context) =>
      context.body(await scrape(), 200, { "Content-Type": PROMETHEUS_TYPE }),
    );
}

function scraper(control: ControlPlane): () => Promise<string> {
  let pools = { text: "", until: 0 };
  const poolsText = async (): Promise<string> => {
    if (performance.now() < pools.until) return pools.text;
    const views = await control.describePools();
    const until = performance.now() + (views[0]?.length ?? 0) * REUSE_MS_PER_POOL;
    pools = { text: render(poolFamily(views)), until };
    return pools.text;
  };

  return async () => {
    const [totals, instances] = await Promise.all([control.collectMetrics(), poolsText()]);
    let text = instances;
    for (const family of trafficFamilies(totals.applications)) {
      text += render(family);
      // This process also hands out the connections, which must not wait for the whole text.
      await nextTurn();
    }
    const entries = control.snapshot?.applications ?? [];
    const families = [
      ...controlFamilies(entries, control.report()),
      ...processFamilies(control.servingStatus(), [...refusedConnections]),
      logFamily(control.logDrops()),
    ];
    return text + families.map(render).join("");
  };
}
