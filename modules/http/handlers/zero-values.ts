/** Leaves out what Caddy's JSON leaves out: empty text, zero, false and empty lists. */
export function withoutEmpty<T extends object>(config: T): Partial<T> {
  const kept = Object.entries(config).filter(([, value]) =>
    Array.isArray(value) ? value.length > 0 : Boolean(value),
  );
  // Entries lose the types of their keys, but these are all entries of `config`.
  return Object.fromEntries(kept) as Partial<T>;
}

/** JSON has a status as a number where it is one, and as text where it is a placeholder. */
export const statusValue = (text: string): string | number =>
  /^\d+$/.test(text) ? Number(text) : text;
