import { Hono } from "hono";
import type { ControlPlane } from "../control/control-plane.js";
import { PROMETHEUS_TYPE, renderMetrics } from "./prometheus.js";

export function monitorApp(control: ControlPlane): Hono {
  return new Hono()
    .get("/status", (context) => context.json({ status: "ok" }))
    .get("/ready", (context) =>
      context.json({ status: control.state }, control.state === "ready" ? 200 : 503),
    )
    .get("/metrics", async (context) => {
      const { applications } = await control.collectMetrics();
      return context.body(renderMetrics(applications), 200, { "Content-Type": PROMETHEUS_TYPE });
    });
}
