interface Rules {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
}

interface Member<Log> {
  readonly log: Log;
  readonly excluded: ReadonlySet<string>;
}

/** `a.b.c`, `a.b` and `a`: the names that cover a logger, the most exact first. */
function namesCovering(logger: string, mostLabels: number): string[] {
  return logger
    .split('.', mostLabels)
    .map((_, index, labels) => labels.slice(0, index + 1).join('.'))
    .reverse();
}

/** Decides which logs take a logger's entries: for each, the most exact of its rules counts. */
export class LogSelection<Log> {
  /** By each name that they include; under the empty name, those that include everything. */
  readonly #members = new Map<string, Member<Log>[]>();
  /** The most labels in any rule. A client may choose a logger's name, and give it thousands. */
  #mostLabels = 0;

  add(log: Log, { include = [], exclude = [] }: Rules): void {
    const member = { log, excluded: new Set(exclude) };
    for (const name of [...include, ...exclude]) {
      this.#mostLabels = Math.max(this.#mostLabels, name.split('.').length);
    }
    for (const name of include.length > 0 ? include : ['']) {
      this.#members.getOrInsert(name, []).push(member);
    }
  }

  of(logger: string): Log[] {
    const names = [...namesCovering(logger, this.#mostLabels), ''];
    // `.` stands for the core, which has no name, and `*` for every module.
    const origin = logger === '' ? '.' : '*';
    const logs = names.flatMap((name, index) => {
      const asExact = [origin, ...names.slice(0, index + 1)];
      const members = this.#members.get(name) ?? [];
      return members.filter(({ excluded }) => !asExact.some((each) => excluded.has(each)));
    });
    return [...new Set(logs)].map(({ log }) => log);
  }
}
