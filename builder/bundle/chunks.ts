// Turns the bundler's output into assets that hold no trace of the machine they were built on.
import path from 'node:path';
import { decode } from '@jridgewell/sourcemap-codec';
import type { Metafile, OutputFile } from 'esbuild';
import type { Files } from '../packages/snapshot.ts';
import { Asset } from '../runtime/assets.ts';
import { stableName, type Layout } from './layout.ts';

/** Where esbuild writes an input's path: in a comment above its code, and as its wrapper's name. */
const INPUT_PATH = /^(\/\/ )(.+)$|^( +(?:async )?)"(.+)"(?=\(.*\) \{$)/gm;
const CHUNK_NAME = /(?<="\.\/)chunk-[A-Z\d]{8}\.js(?=")/g;

/** The original line of each generated one, which takes no parsing to look up. */
function lineTable(map: OutputFile, indexOf: (source: string) => number): Buffer {
  const { sources, mappings }: { sources: string[]; mappings: string } = JSON.parse(map.text);
  const indexes = sources.map(indexOf);
  const lines = decode(mappings);
  const table = Buffer.alloc(lines.length * 8);
  for (const [line, segments] of lines.entries()) {
    // A line begins with a copy of the last position before it, so that is not its own.
    const [, source, original] = segments.find(([column]) => column > 0) ?? segments[0] ?? [];
    if (source === undefined || original === undefined) continue;
    table.writeUInt32LE(indexes[source] ?? 0, line * 8);
    table.writeUInt32LE(original + 1, line * 8 + 4);
  }
  return table;
}

export function chunkAssets(
  layout: Layout,
  outputs: readonly OutputFile[],
  { inputs }: Metafile,
): Files {
  function nameOf(input: string): string {
    if (input.startsWith('lazy')) return 'import()';
    return /^[a-z-]{2,}:/.test(input)
      ? input
      : stableName(layout, path.resolve(layout.stage, input));
  }
  const byName = new Map(outputs.map((output) => [path.basename(output.path), output]));
  // A chunk's own name is a hash over paths, so chunks are numbered in the order they are met.
  const renamed = new Map<string, string>([[Asset.main, Asset.main]]);
  const sources = new Map<string, number>();
  const assets: Files = new Map();
  for (const [name, stable] of renamed) {
    const code = (byName.get(name)?.text ?? '')
      .replace(CHUNK_NAME, (chunk) =>
        byName.has(chunk) ? renamed.getOrInsert(chunk, `${renamed.size}.js`) : chunk,
      )
      .replace(INPUT_PATH, (line, comment, commented, indent, wrapped) => {
        if (!Object.hasOwn(inputs, commented ?? wrapped)) return line;
        return comment ? '' : indent + JSON.stringify(nameOf(wrapped));
      });
    assets.set(stable, Buffer.from(code));
    const map = byName.get(`${name}.map`);
    const indexOf = (source: string) =>
      sources.getOrInsert(nameOf(decodeURIComponent(source)), sources.size);
    if (map) assets.set(Asset.linesOf(stable), lineTable(map, indexOf));
  }
  return assets.set(Asset.sources, Buffer.from([...sources.keys()].join('\n')));
}
