import { statSync } from 'node:fs';
import path from 'node:path';
import type { FileConfig } from './schema.ts';

const octal = (text = '') => Number.parseInt(text, 8);

/** Whoever may read a folder must also be able to enter it. */
const enterable = (mode: number) => mode | ((mode & 0o444) >> 2);

function inheritedMode(folder: string): number {
  const stats = statSync(folder, { throwIfNoEntry: false });
  return stats ? stats.mode & 0o777 : inheritedMode(path.dirname(folder));
}

export const fileMode = (config: FileConfig): number => octal(config.mode) || 0o600;

export function folderMode(config: FileConfig, folder: string): number {
  if (config.dir_mode === 'inherit') return enterable(inheritedMode(folder));
  if (config.dir_mode === 'from_file') return enterable(fileMode(config));
  return octal(config.dir_mode) || 0o700;
}
