const QUIET_MS = 5000;

/** Lets one message through in five seconds and counts the rest, so that an outage does not flood the log. */
export function throttled(write: (message: string) => void): (message: string) => void {
  let quietUntil = 0;
  let dropped = 0;
  return (message) => {
    const now = performance.now();
    if (now < quietUntil) {
      dropped++;
      return;
    }
    write(dropped > 0 ? `${message} (and ${dropped} more since the last such line)` : message);
    quietUntil = now + QUIET_MS;
    dropped = 0;
  };
}
