import { readFileSync } from 'node:fs';
import path from 'node:path';
import { decodeText, describeError, messageOf, type Context } from 'tsddy/sdk';
import type { Config } from './config.ts';

/** Folders by repository, in lower case, since forges ignore the case of names. */
type Folders = ReadonlyMap<string, string>;

function foldersOf(entries: readonly (readonly [string, unknown])[]): Folders {
  const folders = new Map<string, string>();
  for (const [written, folder] of entries) {
    const name = written.trim().toLowerCase();
    if (!/^[^/\s]+(\/[^/\s]+)+$/.test(name)) {
      throw new Error(`"${written}" is not a repository; write it as owner/name`);
    }
    if (typeof folder !== 'string' || !folder.trim()) throw new Error(`${written} has no folder`);
    if (folders.has(name)) throw new Error(`${written} is given twice`);
    folders.set(name, path.resolve(folder.trim()));
  }
  return folders;
}

/** The keys of valid JSON as they are written. `JSON.parse` keeps only the last of a repeated one. */
function writtenKeys(json: string): string[] {
  const strings = [...json.matchAll(/("(?:[^"\\]|\\.)*")\s*(:)?/g)];
  return strings.flatMap(([, key = '', colon]) => (colon ? [String(JSON.parse(key))] : []));
}

export function readMapFile(file: string): Folders {
  try {
    const text = decodeText(readFileSync(file), file);
    if (!text.trim()) throw new Error('it is empty; write {} for no repositories');
    const map: unknown = JSON.parse(text);
    if (typeof map !== 'object' || map === null || Array.isArray(map)) {
      throw new Error('expected an object such as {"owner/name": "/folder"}');
    }
    return foldersOf(writtenKeys(text).map((key) => [key, Reflect.get(map, key)]));
  } catch (cause) {
    throw new Error(`cannot read the map file ${file}: ${describeError(cause)}`, { cause });
  }
}

/** Finds the folder of a repository: among `repos`, or else in the map file as it is now. */
export function folderFinder({ repos = {}, map_file }: Config, ctx: Context) {
  const expand = (text: string) => ctx.placeholders(text)();
  const entries = Object.entries(repos).map(([name, folder]) => [name, expand(folder)] as const);
  if (entries.length === 0 && !map_file) throw ctx.error('name a repo or a map_file');
  const listed = foldersOf(entries);
  const readMap = (): Folders => (map_file ? readMapFile(expand(map_file)) : new Map());
  let mapped = readMap();

  return (repository: string): string | undefined => {
    try {
      mapped = readMap();
    } catch (error) {
      ctx.log.error('keeping the last good map', { error: messageOf(error) });
    }
    const name = repository.toLowerCase();
    return listed.get(name) ?? mapped.get(name);
  };
}
