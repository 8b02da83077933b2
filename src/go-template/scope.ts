interface Variable<T> {
  readonly name: string;
  readonly shadowed: Variable<T> | undefined;
  value: T;
}

/** The variables in force within one template. A lookup costs the same however many there are. */
export class VariableScope<T> {
  readonly #visible = new Map<string, Variable<T> | undefined>();
  readonly #declared: Variable<T>[] = [];

  constructor(root: T) {
    this.declare("$", root);
  }

  declare(name: string, value: T): void {
    const variable = { name, value, shadowed: this.#visible.get(name) };
    this.#visible.set(name, variable);
    this.#declared.push(variable);
  }

  find(name: string): { value: T } | undefined {
    return this.#visible.get(name);
  }

  mark(): number {
    return this.#declared.length;
  }

  /** Forgets what was declared since `mark`. */
  release(mark: number): void {
    while (this.#declared.length > mark) {
      const variable = this.#declared.pop();
      if (variable) this.#visible.set(variable.name, variable.shadowed);
    }
  }
}
