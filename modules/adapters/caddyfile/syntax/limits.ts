/** Far above real use; they keep a mistake, or a hostile file, from taking time and memory. */
export const LIMITS = {
  /** Blocks inside blocks. */
  nesting: 100,
  /** Imports inside imports. */
  importDepth: 100,
  /** Words, counting those of a snippet or file each time it is imported. */
  words: 2_000_000,
  /** Characters of one file, and of all words once imports are expanded. */
  characters: 32 * 2 ** 20,
} as const;
