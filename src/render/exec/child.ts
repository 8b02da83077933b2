import { setTimeout as sleep } from "node:timers/promises";
import { type StartedProgram, startProgram } from "../../util/start-program.js";
import { within } from "../../util/within.js";
import { environmentOf, located } from "../launch.js";
import type { ChildSpec } from "../spec.js";
import { killWithUs, membersOf, send } from "./process-group.js";

/** consul-template's default. */
const KILL_TIMEOUT_MS = 30_000;
const POLL_MS = 50;
/** One word that means nothing to a shell, and so needs none. */
const BARE_WORD = /^[\w./+@:,-]+$/;

/**
 * Some shells stay as the parent even of a single command, and would die of its reload signal. So a program with
 * nothing but arguments takes the shell's place, as it does by itself in bash.
 */
function withoutParent(line: string): string {
  const [first = ""] = line.split(/\s/, 1);
  const unquoted = line.replace(/\\.|'[^']*'|"(?:[^"\\]|\\.)*"/gs, "");
  const isSimple = BARE_WORD.test(first) && !/[;&|()`\n]/.test(unquoted.replace(/[<>]&/g, ""));
  return isSimple && located([first])[0]?.includes("/") ? `exec ${line}` : line;
}

/** One run of the program of `-exec`, in a process group of its own. */
export class ExecChild {
  readonly spec: ChildSpec;
  readonly #program: StartedProgram;
  /** A shell passes no signal on, so all that it started get them. A program sees to its own children. */
  readonly #signalsGroup: boolean;
  readonly #release: () => void;
  #running = true;

  static async start(spec: ChildSpec, inherited: NodeJS.ProcessEnv): Promise<ExecChild> {
    const { line } = spec;
    const needsShell = typeof line === "string" && !BARE_WORD.test(line);
    const words = needsShell ? ["/bin/sh", "-c", withoutParent(line)] : located([line].flat());
    const program = await startProgram(words, { detached: true, env: environmentOf(inherited, spec.env) });
    return new ExecChild(spec, program, needsShell);
  }

  constructor(spec: ChildSpec, program: StartedProgram, signalsGroup: boolean) {
    this.spec = spec;
    this.#program = program;
    this.#signalsGroup = signalsGroup;
    this.#release = killWithUs(program.pid);
    void program.exited.then(() => {
      this.#running = false;
    });
  }

  get exited(): Promise<number> {
    return this.#program.exited;
  }

  signal(signal: NodeJS.Signals): void {
    const { pid } = this.#program;
    if (this.#running) send(this.#signalsGroup ? -pid : pid, signal);
  }

  /** Ends the program, if it still runs, and all that it left in its group. Tells whether SIGKILL was needed. */
  async stop(signal: NodeJS.Signals): Promise<boolean> {
    const { pid } = this.#program;
    const { killTimeoutMs = KILL_TIMEOUT_MS } = this.spec;
    const deadline = performance.now() + killTimeoutMs;
    const groupWasTold = this.#running && this.#signalsGroup;
    this.signal(signal);
    if (await within(killTimeoutMs, this.exited)) {
      // A shell starts its background jobs with SIGINT ignored.
      for (const member of membersOf(pid))
        if (!groupWasTold || member.ignores(signal)) send(member.target, "SIGTERM");
      while (membersOf(pid).length > 0 && performance.now() < deadline) await sleep(POLL_MS);
    }
    const forced = this.#running || membersOf(pid).length > 0;
    if (forced) send(-pid, "SIGKILL");
    await this.exited;
    this.#release();
    return forced;
  }
}
