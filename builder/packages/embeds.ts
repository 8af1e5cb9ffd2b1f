import { existsSync, statSync } from 'node:fs';
import path from 'node:path';
import { cachePath } from '../../registry/cache.ts';
import { ConfigError } from '../../sdk/index.ts';
import type { LockedEmbed } from '../lock.ts';
import { checkIntegrity } from './install.ts';
import { listFiles, readFiles, snapshot, type Files } from './snapshot.ts';
import { localPath } from './sources.ts';
import { fileSource } from './specs.ts';

/** Reads `[ALIAS:]DIR`. */
export function parseEmbed(text: string, cwd: string): Omit<LockedEmbed, 'integrity'> {
  const [, alias = '', folder = text] =
    (!path.isAbsolute(text) && /^([^:]*):(.+)$/.exec(text)) || [];
  return {
    alias: path.posix.join('/', alias).replace(/^\/|\/$/g, ''),
    source: fileSource(folder, cwd),
  };
}

export async function lockEmbed(
  { alias, source }: Omit<LockedEmbed, 'integrity'>,
  cwd: string,
): Promise<LockedEmbed> {
  const folder = localPath(source, cwd) ?? source;
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new ConfigError(`cannot embed ${folder}: there is no such folder`);
  }
  const names = listFiles(folder, (file) => path.basename(file) !== '.git');
  return { alias, source, integrity: (await snapshot(readFiles(folder, names))).integrity };
}

export async function checkEmbed(embed: LockedEmbed, cwd: string): Promise<void> {
  checkIntegrity(embed.source, embed.integrity, (await lockEmbed(embed, cwd)).integrity);
}

/** The files to embed, by their path in the `embedded` file system. */
export async function embeddedFiles(embeds: readonly LockedEmbed[], cwd: string): Promise<Files> {
  const files: Files = new Map();
  for (const embed of embeds) {
    const folder = cachePath(embed.integrity);
    if (!existsSync(folder)) await checkEmbed(embed, cwd);
    for (const [name, content] of readFiles(folder, listFiles(folder))) {
      const place = path.posix.join(embed.alias, name);
      if (files.has(place)) {
        throw new ConfigError(`two embedded folders both have /${place}`, {
          hint: 'give each an alias, as in --embed site:./site',
        });
      }
      files.set(place, content);
    }
  }
  return files;
}
