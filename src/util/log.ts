/** Messages for the operator. Access logs are a different thing. */
export interface Log {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** Escapes control characters, so that text from outside can neither forge a line nor steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Writes each message to standard error as one line in one write, so that workers' lines never mix. */
export function createLog(options: { debug?: boolean } = {}): Log {
  const writer = (level: string) => (message: string) => {
    process.stderr.write(`${new Date().toISOString()} ${level} ${oneLine(message)}\n`);
  };
  return {
    debug: options.debug ? writer("debug") : () => {},
    info: writer("info"),
    warn: writer("warn"),
    error: writer("error"),
  };
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
