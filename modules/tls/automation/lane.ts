/** Works through items in the order they came, a few at a time. An item waits at most once. */
export class Lane<Item> {
  readonly #waiting = new Set<Item>();
  readonly #work: (item: Item) => Promise<void>;
  #free: number;

  /** `work` must not reject. */
  constructor(width: number, work: (item: Item) => Promise<void>) {
    this.#free = width;
    this.#work = work;
  }

  add(item: Item): void {
    this.#waiting.add(item);
    if (this.#free > 0) void this.#run();
  }

  async #run(): Promise<void> {
    this.#free--;
    for (const item of this.#waiting) {
      this.#waiting.delete(item);
      await this.#work(item);
    }
    this.#free++;
  }
}
