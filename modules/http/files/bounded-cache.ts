/** Stands for the key and the bookkeeping, so that empty values are bounded in number too. */
const ENTRY_WEIGHT = 512;

/** A map that drops its oldest entries when over its weight, sparing those in use once. */
export class BoundedCache<Value> {
  readonly #entries = new Map<string, { value: Value; weight: number; used: boolean }>();
  readonly #mostWeight: number;
  #weight = 0;

  constructor(mostWeight: number) {
    this.#mostWeight = mostWeight;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry) entry.used = true;
    return entry?.value;
  }

  set(key: string, value: Value, size: number): void {
    this.delete(key);
    const weight = size + key.length + ENTRY_WEIGHT;
    if (weight > this.#mostWeight / 4) return;
    for (const [oldKey, entry] of this.#entries) {
      if (this.#weight + weight <= this.#mostWeight) break;
      this.#entries.delete(oldKey);
      if (entry.used) this.#entries.set(oldKey, { ...entry, used: false });
      else this.#weight -= entry.weight;
    }
    this.#entries.set(key, { value, weight, used: false });
    this.#weight += weight;
  }

  delete(key: string): void {
    this.#weight -= this.#entries.get(key)?.weight ?? 0;
    this.#entries.delete(key);
  }

  /** The value for a text, made on first use, and taken to weigh a few times as much as the text. */
  derive(text: string, make: (text: string) => Value): Value {
    const known = this.get(text);
    if (known !== undefined) return known;
    const value = make(text);
    this.set(text, value, 4 * text.length);
    return value;
  }
}
