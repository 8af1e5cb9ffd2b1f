import type { FileInfo, Validators } from '../../../../sdk/index.ts';

const known = new WeakMap<FileInfo, Validators>();

function describe({ modified, modifiedNanoseconds, size }: FileInfo): Validators {
  // Reproducible builds and the Nix store date every file to the first two seconds of 1970.
  if (modified >= 0 && modified < 2000) return { etag: undefined, lastModified: undefined };
  const time = (modifiedNanoseconds ?? BigInt(Math.round(modified * 1000)) * 1000n).toString(36);
  // Caddy's form, so that caches stay valid. From 1974 to 2120 a time has 12 digits, and needs no end mark.
  const mark = /^\w{12}$/.test(time) ? '' : '.';
  return {
    etag: `"${time}${mark}${size.toString(36)}"`,
    lastModified: new Date(modified).toUTCString(),
  };
}

export const validatorsOf = (info: FileInfo): Validators =>
  known.getOrInsertComputed(info, describe);

/** The headers that `conditionalStatus` reads. */
export const CONDITIONS = ['if-match', 'if-unmodified-since', 'if-none-match', 'if-modified-since'];
