/** One form in which the instances of a service define a key. */
export interface DefinitionVersion<Value> {
  readonly value: Value;
  /** Equal for equal values. */
  readonly json: string;
  readonly guards: number;
  readonly isWeak: boolean;
}

interface Support<Value> {
  readonly version: DefinitionVersion<Value>;
  healthy: number;
  all: number;
}

/** Counts what the instances of one service say of one key. */
export class Ballot<Value> {
  readonly #support = new Map<string, Support<Value>>();

  add(version: DefinitionVersion<Value>, isHealthy: boolean): void {
    const key = `${Number(version.isWeak)}${version.json}`;
    const support = this.#support.get(key) ?? { version, healthy: 0, all: 0 };
    this.#support.set(key, support);
    support.all++;
    if (isHealthy) support.healthy++;
  }

  get isContested(): boolean {
    return this.#counted().length > 1;
  }

  /** What most healthy instances carry, and on a tie what is in force. The order of the instances plays no part. */
  winner(inForce: DefinitionVersion<Value> | undefined): DefinitionVersion<Value> | undefined {
    const holds = ({ version }: Support<Value>): number => Number(version.json === inForce?.json);
    const [first] = this.#counted().sort(
      (a, b) =>
        b.healthy - a.healthy ||
        holds(b) - holds(a) ||
        b.version.guards - a.version.guards ||
        b.version.json.length - a.version.json.length ||
        b.all - a.all ||
        (a.version.json < b.version.json ? -1 : 1),
    );
    return first && holds(first) ? inForce : first?.version;
  }

  #counted(): Support<Value>[] {
    const all = [...this.#support.values()];
    const strong = all.filter(({ version }) => !version.isWeak);
    return strong.length > 0 ? strong : all;
  }
}
