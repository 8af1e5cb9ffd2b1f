import { stat } from 'node:fs/promises';
import {
  field,
  type ConfigOf,
  type ConfigPath,
  type Context,
  type LoadedKeyPair,
} from '../../../sdk/index.ts';
import { blame } from '../blame.ts';

export const tagsSchema = field.strings('Words that `certificate_selection` can choose it by.');

/** A certificate and its key, each by the name of a file or a storage key. */
export const pairSchema = field.object(
  {
    certificate: field.string('Where the certificate is, followed by its intermediates.'),
    key: field.string('Where the private key is.'),
    format: field.choice(['', 'pem'], 'Only `pem`, the default.'),
    tags: tagsSchema,
  },
  { description: 'A certificate and its key.', required: ['certificate', 'key'] },
);

type Pair = ConfigOf<typeof pairSchema>;

export function expandPairs(ctx: Context, pairs: readonly Pair[]): Pair[] {
  const expand = (text: string) => ctx.placeholders(text)();
  return pairs.map(({ certificate, key, tags }) => ({
    certificate: expand(certificate),
    key: expand(key),
    tags: tags?.map(expand),
  }));
}

/** `place` leads from the loader's config to the list of pairs. */
export async function readPairs(
  ctx: Context,
  pairs: readonly Pair[],
  read: (name: string) => Promise<string>,
  ...place: ConfigPath
) {
  const loaded: LoadedKeyPair[] = [];
  for (const [index, { certificate, key, tags }] of pairs.entries()) {
    const path = [...place, index];
    const text = (name: string) => read(name).catch(blame(ctx, ...path));
    loaded.push({
      source: `${certificate} with ${key}`,
      path,
      chain: await text(certificate),
      key: await text(key),
      tags,
    });
  }
  return loaded;
}

/** Text that changes when any of the files is written, replaced or removed. */
export async function versionOfFiles(files: readonly string[]): Promise<string> {
  const versions = [];
  for (const file of files) {
    const found = await stat(file).catch(() => undefined);
    versions.push(found && `${found.ino} ${found.size} ${found.ctimeMs}`);
  }
  return versions.join();
}
