import type { Config } from "../../config/schema.js";

export type Logger = Config["logging"][number];

/** How workers, messages and metrics name a logger's destination. It holds no credentials. */
export function sinkName(logger: Logger): string {
  if (logger.type !== "amqp") return logger.filename;
  const { protocol, host, pathname } = new URL(logger.uri);
  return `${protocol}//${host}${pathname === "/" ? "" : pathname}#${logger.exchange}`;
}
