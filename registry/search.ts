import { firstPartyIndex } from './first-party.ts';
import { PLUGIN_KEYWORD, type Manifest } from './manifest.ts';
import type { Npm } from './npm.ts';

const MODULE_KEYWORD = 'tsddy-module:';
const DESCRIPTION_TAIL = new RegExp(` ?\\(${PLUGIN_KEYWORD}: [^)]*\\)$`);

/** A plugin that a search has found. */
export interface Hit {
  readonly package: string;
  readonly version: string;
  readonly description: string;
  readonly modules: readonly string[];
}

/** A manifest with its module IDs. They are in the description too, the one text that Verdaccio searches. */
export function findable(manifest: Manifest, modules: readonly string[]) {
  const { description = '', keywords = [] } = manifest;
  return {
    ...manifest,
    description:
      `${description.replace(DESCRIPTION_TAIL, '')} (${PLUGIN_KEYWORD}: ${modules.join(', ')})`.trim(),
    keywords: [
      ...keywords.filter((word) => !word.startsWith(MODULE_KEYWORD)),
      ...modules.map((id) => MODULE_KEYWORD + id),
    ],
    tsddy: { modules },
  };
}

const mentions = (word: string) => (hit: Hit) =>
  [hit.package, hit.description, ...hit.modules].some((text) =>
    text.toLowerCase().includes(word.toLowerCase()),
  );

export const searchFirstParty = (word: string): Hit[] => firstPartyIndex().filter(mentions(word));

/** What strangers have written must not steer the terminal. */
const printable = (text: unknown) => String(text ?? '').replace(/\p{Cc}/gu, ' ');

export async function searchRegistry(word: string, npm: Npm): Promise<Hit[]> {
  // On a large registry the word alone may bury the plugins; on Verdaccio, keywords find nothing.
  const queries = [word.toLowerCase(), `keywords:${PLUGIN_KEYWORD} ${word}`]
    // npm's public registry refuses a text of fewer than 2 or more than 64 characters.
    .filter((text) => text.length > 1)
    .map((text) => text.slice(0, 64).split(' '));
  const flags = ['--json', '--searchlimit=250', '--fetch-retries=0'];
  const answers = queries.map((terms) =>
    npm.run('cannot search the registry', ['search', ...flags, '--', ...terms]),
  );
  const found: Manifest[] = (await Promise.all(answers)).flatMap((answer) => JSON.parse(answer));
  const hits = new Map<string, Hit>();
  for (const each of found) {
    const keywords = [each.keywords ?? []].flat().map(printable);
    if (!keywords.includes(PLUGIN_KEYWORD)) continue;
    hits.set(String(each.name), {
      package: printable(each.name),
      version: printable(each.version ?? Object(each)['dist-tags']?.latest),
      description: printable(each.description).replace(DESCRIPTION_TAIL, ''),
      modules: keywords.flatMap((keyword) =>
        keyword.startsWith(MODULE_KEYWORD) ? [keyword.slice(MODULE_KEYWORD.length)] : [],
      ),
    });
  }
  return [...hits.values()].filter(mentions(word));
}
