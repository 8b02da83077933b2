/** A log reader that goes away, as `head` does, must not take the gateway with it. */
export function ignoreClosedOutput(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
}

/** Exits although listeners are open, but not before pipes have taken what was written to them. */
export async function exitWhenFlushed(status: number): Promise<never> {
  const flushed = (stream: NodeJS.WriteStream): Promise<unknown> =>
    new Promise((resolve) => stream.write("", resolve));
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  process.exit(status);
}
