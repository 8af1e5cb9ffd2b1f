import { fileValidators, type FileInfo, type Validators } from '../../../../sdk/index.ts';

const known = new WeakMap<FileInfo, Validators>();

export const validatorsOf = (info: FileInfo): Validators =>
  known.getOrInsertComputed(info, fileValidators);

/** The headers that `conditionalStatus` reads. */
export const CONDITIONS = ['if-match', 'if-unmodified-since', 'if-none-match', 'if-modified-since'];
