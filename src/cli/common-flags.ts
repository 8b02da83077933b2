import { type Flag, integer, text, toggle, UsageError } from "./flags.js";

export const DEFAULT_CONFIG_FILE = "/etc/servicegateway.json";
export const DEFAULT_PORTS = { proxy: 8080, admin: 8081, monitor: 8082 } as const;

export const configFlag = text(
  "FILE",
  `configuration, JSON or YAML (default ${DEFAULT_CONFIG_FILE})`,
  undefined,
);

/** The configuration file, which may be named by `-config` or stand alone as an argument. */
export function configFileOf(flag: string | undefined, argument: string | undefined): string | undefined {
  if (flag !== undefined && argument !== undefined) throw new UsageError("give one file only");
  return flag ?? argument;
}

export const debugFlag = toggle("log more");

export function workersFlag<Initial extends number | undefined>(initial: Initial): Flag<number | Initial> {
  const help = "processes that serve traffic; 1 forks nothing";
  return integer(
    "N",
    initial === undefined ? `${help} (default: the cores available)` : help,
    initial,
    [1, 1024],
  );
}
