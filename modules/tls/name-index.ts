const hasInnerWildcard = (pattern: string) => pattern.includes('*', 1);

function fits(pattern: string, labels: readonly string[]): boolean {
  const wanted = pattern.split('.');
  return (
    wanted.length === labels.length &&
    wanted.every((label, index) => label === '*' || label === labels[index])
  );
}

/** Finds the items that apply to a name, in their order, without a scan. `*` is any one label. */
export class NameIndex<T> {
  readonly #items: readonly T[];
  readonly #byPattern = new Map<string, number[]>();
  readonly #forAnyName: number[] = [];
  /** The rare patterns that no lookup can find. */
  readonly #inner: string[];

  /** An item for which `patternsOf` gives undefined applies to every name. */
  constructor(items: readonly T[], patternsOf: (item: T) => readonly string[] | undefined) {
    this.#items = items;
    for (const [position, item] of items.entries()) {
      const patterns = patternsOf(item);
      if (!patterns) this.#forAnyName.push(position);
      for (const pattern of patterns ?? []) this.#byPattern.getOrInsert(pattern, []).push(position);
    }
    this.#inner = [...this.#byPattern.keys()].filter(hasInnerWildcard);
  }

  /** The first item that applies to the name and passes the test. */
  find(name: string, test: (item: T) => boolean = () => true): T | undefined {
    const labels = name.split('.');
    const inner = this.#inner.filter((pattern) => fits(pattern, labels));
    return [name, labels.with(0, '*').join('.'), ...inner]
      .flatMap((pattern) => this.#byPattern.get(pattern) ?? [])
      .concat(this.#forAnyName)
      .sort((a, b) => a - b)
      .map((position) => this.#items[position])
      .find((item) => item !== undefined && test(item));
  }
}
