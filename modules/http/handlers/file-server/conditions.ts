import type { FileInfo, Validators } from '../../../../sdk/index.ts';

const known = new WeakMap<FileInfo, Validators>();

function describe({ modified, size }: FileInfo): Validators {
  // Reproducible builds and the Nix store date every file to the first two seconds of 1970.
  if (modified >= 0 && modified < 2000) return { etag: undefined, lastModified: undefined };
  const nanoseconds = BigInt(Math.round(modified * 1000)) * 1000n;
  return {
    etag: `"${nanoseconds.toString(36)}-${size.toString(36)}"`,
    lastModified: new Date(modified).toUTCString(),
  };
}

export const validatorsOf = (info: FileInfo): Validators =>
  known.getOrInsertComputed(info, describe);

/** The headers that `conditionalStatus` reads. */
export const CONDITIONS = ['if-match', 'if-unmodified-since', 'if-none-match', 'if-modified-since'];
