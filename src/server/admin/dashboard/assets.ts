import { readFile } from "node:fs/promises";
import { type Context, Hono } from "hono";

const FOLDER = new URL("../../../../assets/dashboard/", import.meta.url);

const TYPES = new Map([
  ["html", "text/html; charset=utf-8"],
  ["css", "text/css; charset=utf-8"],
  ["js", "text/javascript; charset=utf-8"],
  ["svg", "image/svg+xml"],
]);

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to parse any string as markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

async function serve(context: Context, name: string): Promise<Response> {
  const type = TYPES.get(/^[a-z]{1,32}\.([a-z]+)$/.exec(name)?.[1] ?? "");
  if (!type) return context.notFound();
  try {
    return context.body(await readFile(new URL(name, FOLDER), "utf8"), 200, {
      "Content-Type": type,
      "Content-Security-Policy": POLICY,
      "X-Content-Type-Options": "nosniff",
      "Referrer-Policy": "no-referrer",
      "Cache-Control": "no-cache",
    });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return context.notFound();
    throw error;
  }
}

/** The page and its files. They hold no data, and so need no token. */
export function assetsApp(): Hono {
  return new Hono()
    .get("/", (context) => serve(context, "index.html"))
    .get("/dashboard/assets/:name", (context) => serve(context, context.req.param("name")));
}
