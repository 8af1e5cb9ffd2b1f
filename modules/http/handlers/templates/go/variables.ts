/** The variables that are in scope while one template is parsed. Each declaration gets a slot. */
export class Variables {
  readonly #slots = new Map([['$', [0]]]);
  readonly #declared: string[] = [];

  find(name: string): number | undefined {
    return this.#slots.get(name)?.at(-1);
  }

  declare(name: string): number {
    const slot = this.#declared.push(name);
    this.#slots.getOrInsert(name, []).push(slot);
    return slot;
  }

  /** What `parse` declares ends with it. */
  scoped<T>(parse: () => T): T {
    const before = this.#declared.length;
    const result = parse();
    for (const name of this.#declared.splice(before)) this.#slots.get(name)?.pop();
    return result;
  }
}
