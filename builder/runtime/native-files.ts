import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { Asset, GlobalKey, listedFiles, type ReadAsset } from './assets.ts';

function unpack(read: ReadAsset): string {
  // A new folder that only this user can enter, so that nobody can slip other code in.
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'tsddy-addons-'));
  process.once('exit', () => {
    try {
      fs.rmSync(folder, { recursive: true });
    } catch {
      // Windows does not remove a library that is loaded.
    }
  });
  for (const [name, content] of listedFiles(read, Asset.native)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
  }
  setEnvironmentData(GlobalKey.locate, folder);
  return folder;
}

/** The system loads a native addon only from a file, so the main thread writes them out. */
export function provideNativeFiles(read: ReadAsset): void {
  if (!read(Asset.native)) return;
  const folder = String(getEnvironmentData(GlobalKey.locate) ?? unpack(read));
  Reflect.set(globalThis, Symbol.for(GlobalKey.locate), (name: string) => {
    const filename = path.join(folder, name);
    const url = pathToFileURL(filename).href;
    return {
      filename,
      url,
      dirname: path.dirname(filename),
      load: () => createRequire(url)(filename),
    };
  });
}
