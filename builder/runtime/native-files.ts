import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { Asset, GlobalKey, listedFiles, type ReadAsset } from './assets.ts';

/** Containers may share a temporary folder, and a process ID means something only in its own. */
function pidNamespace(): string {
  return String(fs.statSync('/proc/self/ns/pid', { throwIfNoEntry: false })?.ino ?? 0);
}

function hasEnded(pid: number): boolean {
  try {
    return pid === process.pid || !process.kill(pid, 0);
  } catch (error) {
    return Object(error).code === 'ESRCH';
  }
}

/** Removes this user's folders that begin with `prefix` and the ID of a process that was killed. */
function removeAbandoned(prefix: string): void {
  try {
    for (const name of fs.readdirSync(os.tmpdir())) {
      const pid = name.startsWith(prefix) && Number.parseInt(name.slice(prefix.length));
      if (!pid || !hasEnded(pid)) continue;
      const folder = path.join(os.tmpdir(), name);
      const isOwn = fs.lstatSync(folder).uid === (process.getuid?.() ?? 0);
      if (isOwn) fs.rmSync(folder, { recursive: true });
    }
  } catch {
    // Another start is removing them, or the folder cannot be listed.
  }
}

function unpack(read: ReadAsset): string {
  const prefix = `tsddy-addons-${pidNamespace()}-`;
  removeAbandoned(prefix);
  // A new folder that only this user can enter, so that nobody can slip other code in.
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), `${prefix}${process.pid}-`));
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
