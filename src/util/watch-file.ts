import { type FSWatcher, realpathSync, statSync, watch } from "node:fs";
import { basename, dirname, resolve } from "node:path";

/** A file that was swapped in is whole, so this only gathers a burst of swaps. */
const QUIET_AFTER_SWAP_MS = 100;
/** Nothing tells us that a writer is done, and half a YAML file is often valid. Silence is the only sign. */
const QUIET_AFTER_WRITE_MS = 1000;
/** Bounds the cost of a busy neighbour in the same directory, such as a log. */
const EVENT_DELAY_MS = 20;
/** For what sends no event: network file systems, bind mounts, a link swapped further up the path. */
const POLL_MS = 1000;

interface FileVersion {
  readonly inode?: string;
  readonly version: string;
}

function stateOf(path: string): FileVersion {
  try {
    const { dev, ino, size, mtimeNs, ctimeNs } = statSync(path, { bigint: true });
    return { inode: `${dev}:${ino}`, version: `${dev}:${ino}:${size}:${mtimeNs}:${ctimeNs}` };
  } catch {
    return { version: "absent" };
  }
}

/** Watches directories, since a watch on the file itself would stay with the old one after a rename. */
function watchAround(path: string, onEvent: (written: boolean) => void): FSWatcher[] {
  const watchers: FSWatcher[] = [];
  const add = (file: string): void => {
    const watcher = watch(dirname(file), { persistent: false }, (event, name) =>
      onEvent(event === "change" && name === basename(file)),
    );
    watchers.push(watcher.on("error", () => watcher.close()));
  };
  try {
    add(path);
    const target = realpathSync(path);
    if (target !== path) add(target);
  } catch {
    // The file is not there yet, or the system is out of watches. The poll covers both.
  }
  return watchers;
}

/**
 * Calls `onChange` once the file has changed, appeared or gone, and has then been left alone for a moment.
 * Start watching before the first read, so that no change falls in between. Returns a function that stops it.
 */
export function watchFile(path: string, onChange: () => void): () => void {
  const file = resolve(path);
  let seen = stateOf(file);
  let writtenInPlace = false;
  let pendingLook: NodeJS.Timeout | undefined;
  let quiet: NodeJS.Timeout | undefined;
  let watchers = watchAround(file, onEvent);
  const poll = setInterval(look, POLL_MS).unref();

  function onEvent(written: boolean): void {
    writtenInPlace ||= written;
    pendingLook ??= setTimeout(() => {
      pendingLook = undefined;
      look();
    }, EVENT_DELAY_MS).unref();
  }

  /** Starts the wait for quiet anew if the file has changed, and says whether it has. */
  function look(): boolean {
    const now = stateOf(file);
    if (now.version === seen.version) return false;
    writtenInPlace ||= !now.inode || !seen.inode || now.inode === seen.inode;
    seen = now;
    clearTimeout(quiet);
    quiet = setTimeout(settle, writtenInPlace ? QUIET_AFTER_WRITE_MS : QUIET_AFTER_SWAP_MS).unref();
    return true;
  }

  function settle(): void {
    if (look()) return;
    writtenInPlace = false;
    // A link may now lead to another directory.
    for (const watcher of watchers) watcher.close();
    watchers = watchAround(file, onEvent);
    onChange();
  }

  return () => {
    clearInterval(poll);
    clearTimeout(pendingLook);
    clearTimeout(quiet);
    for (const watcher of watchers) watcher.close();
  };
}
