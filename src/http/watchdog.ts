const TICK_MS = 50;

export const NEVER = Number.POSITIVE_INFINITY;

export const after = (milliseconds: number): number => performance.now() + milliseconds;

export interface Watched {
  /** Acts on any deadline that lies before `now`. */
  checkDeadlines(now: number): void;
  /** Hears what `checkDeadlines` throws, and ends the connection. Absent: it becomes a process warning. */
  onException?(error: unknown): void;
}

const watched = new Set<Watched>();
let timer: NodeJS.Timeout | undefined;

/**
 * One coarse timer serves every timeout, so that setting or moving a deadline is a plain assignment
 * and no request costs a timer of its own.
 */
export function watch(member: Watched): void {
  watched.add(member);
  // Checking after the next poll lets data that came during a busy spell count as in time.
  timer ??= setInterval(() => setImmediate(checkAll), TICK_MS).unref();
}

export function unwatch(member: Watched): void {
  watched.delete(member);
}

function checkAll(): void {
  const now = performance.now();
  for (const member of watched) {
    try {
      member.checkDeadlines(now);
    } catch (error) {
      if (member.onException) member.onException(error);
      else process.emitWarning(error instanceof Error ? error : String(error));
    }
  }
  if (watched.size > 0) return;
  clearInterval(timer);
  timer = undefined;
}
