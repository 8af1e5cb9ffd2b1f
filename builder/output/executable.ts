import { closeSync, openSync, writeFileSync } from 'node:fs';
import { copyFile, readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { capture } from '../../registry/subprocess.ts';
import { writeFiles, type Files } from '../packages/snapshot.ts';
import { temporaryFolder } from '../packages/sources.ts';
import { Asset, Packed, VM_MODULES, type AssetIndex } from '../runtime/assets.ts';
import { TARGETS, type Target } from '../targets.ts';
import { injectIntoElf } from './elf.ts';

const PIECE = 64 * 1024;

/** Two executables of the same Node release. */
export interface Runtimes {
  readonly host: string;
  readonly target: string;
}

/**
 * Linux caches a file in blocks as large as the writes that made it, and maps a whole block when one
 * page is used. After one large write, a server started from the file shows 20 MB more as resident.
 */
function writeInPieces(file: string, parts: readonly Buffer[]): void {
  const descriptor = openSync(file, 'w');
  try {
    for (const part of parts) {
      for (let at = 0; at < part.length; at += PIECE)
        writeFileSync(descriptor, part.subarray(at, at + PIECE));
    }
  } finally {
    closeSync(descriptor);
  }
}

/** Embedded files stay apart, since a view that goes to another thread takes all of its buffer along. */
function packed(assets: Files): Files {
  const isEmbedded = ([name]: [string, Buffer]) => name.startsWith(`${Asset.embedded}/`);
  const code = [...assets].filter((asset) => !isEmbedded(asset));
  let end = 0;
  const index: AssetIndex = Object.fromEntries(
    code.map(([name, { length }]) => [name, [end, (end += length)]]),
  );
  return new Map(assets.entries().filter(isEmbedded))
    .set(Packed.index, Buffer.from(JSON.stringify(index)))
    .set(Packed.contents, Buffer.concat(code.map(([, content]) => content)));
}

/** Writes a copy of Node that holds the assets and starts with the loader among them. */
export async function writeExecutable(
  file: string,
  assets: Files,
  target: Target,
  runtimes: Runtimes,
): Promise<void> {
  await using scratch = await temporaryFolder();
  const inScratch = (name: string) => path.join(scratch.path, name);
  const numbered = [...packed(assets)].map(([name, content], index) => ({
    name,
    content,
    file: String(index),
  }));
  await writeFiles(scratch.path, new Map(numbered.map((each) => [each.file, each.content])));
  await writeFile(inScratch('tsddy'), assets.get(Asset.loader) ?? '');
  // Paths are relative because they end up in the blob. Node's `useCodeCache` would differ from build to build.
  const config = {
    main: 'tsddy',
    output: 'output',
    executable: runtimes.target,
    disableExperimentalSEAWarning: true,
    // NODE_OPTIONS is meant for some Node application nearby. `--node-options=…` takes its place.
    execArgvExtension: 'cli',
    execArgv: [VM_MODULES],
    assets: Object.fromEntries(numbered.map((each) => [each.name, each.file])),
  };
  await writeFile(inScratch('config.json'), JSON.stringify(config));

  const isLinux = TARGETS[target].os === 'linux';
  const flag = isLinux ? '--experimental-sea-config' : '--build-sea';
  await capture('cannot make the executable', [runtimes.host, flag, 'config.json'], {
    cwd: scratch.path,
  });
  if (isLinux) {
    const [node, blob] = [await readFile(runtimes.target), await readFile(inScratch('output'))];
    return writeInPieces(file, injectIntoElf(node, blob));
  }
  await copyFile(inScratch('output'), file);
  if (process.platform === 'darwin' && TARGETS[target].os === 'darwin') {
    await capture('cannot sign the executable', ['codesign', '--force', '--sign', '-', file]);
  }
}
