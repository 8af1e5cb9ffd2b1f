/** The segments of a key. Throws for one that could lead anywhere but down from the top. */
export function segmentsOf(key: string): string[] {
  const segments = key.split('/');
  if (segments.some((segment) => /^\.{0,2}$|[\\\0]/.test(segment))) {
    throw new Error(`${JSON.stringify(key)} is not a storage key`);
  }
  return segments;
}
