/** Host names in lower case, each exact or with `*.` in front, which stands for any number of labels. */

/** Whether `pattern` matches every name that `host` does. */
export const coversHost = (pattern: string, host: string): boolean =>
  pattern === host || (pattern.startsWith("*.") && host.endsWith(pattern.slice(1)));

export const isHostAmong = (patterns: readonly string[] | undefined, host: string): boolean =>
  patterns?.some((pattern) => coversHost(pattern, host)) ?? false;
