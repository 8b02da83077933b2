import { createHash, timingSafeEqual } from "node:crypto";
import { Hono } from "hono";
import type { ControlPlane } from "../control/control-plane.js";
import { whyForeign } from "../util/request-guard.js";
import { monitorApp } from "./monitor.js";

/** Compares digests, so that the time taken tells neither the token's bytes nor its length. */
function carriesToken(authorization: string | undefined, token: string): boolean {
  const digest = (bytes: Buffer): Buffer => createHash("sha256").update(bytes).digest();
  const given = /^Bearer +(.+)$/i.exec(authorization ?? "")?.[1] ?? "";
  return timingSafeEqual(digest(Buffer.from(given, "latin1")), digest(Buffer.from(token)));
}

export function adminApp(control: ControlPlane, onLoopback: () => boolean): Hono {
  return new Hono()
    .use(async (context, next) => {
      const { host, origin, authorization } = context.req.header();
      const reason = whyForeign({ host, origin }, onLoopback());
      if (reason) return context.json({ msg: "forbidden", reason }, 403);

      const token = control.config.admin.token;
      if (token && !carriesToken(authorization, token)) {
        const body = { msg: "not authenticated", reason: "send admin.token as Authorization: Bearer" };
        return context.json(body, 401, { "WWW-Authenticate": "Bearer" });
      }
      return next();
    })
    .route("/", monitorApp(control));
}
