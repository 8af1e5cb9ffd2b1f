import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { watch, type FSWatcher } from 'node:fs';
import { mkdir, realpath, symlink, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import { build } from '../build.ts';
import type { BuildOptions } from '../options.ts';
import { listFiles, writeFiles } from '../packages/snapshot.ts';
import { temporaryFolder } from '../packages/sources.ts';
import { BUNDLE_VARIABLE, devBundler, socketPackage } from './dev-bundle.ts';

/** An editor's save is several events. */
const SETTLE_MS = 50;
const GRACE_MS = 500;
const WATCHED = /\.([cm]?[jt]sx?|json|txt|html|css|svg)$|^Caddyfile$/;

const say = (text: string) => console.error(`tsbuild: ${text}`);

/** Watches the folders that hold a package's files. `changed` resolves to the first file that changes. */
function watchFolders(root: string) {
  const { promise: changed, resolve } = Promise.withResolvers<string>();
  const folders = ['.'];
  listFiles(
    root,
    (file, isFolder) =>
      isFolder && !/(^|\/)(\.|node_modules$)/.test(file) && folders.push(file) > 0,
  );
  const watchers: FSWatcher[] = folders.map((folder) =>
    watch(
      path.join(root, folder),
      (_event, name) => name && WATCHED.test(name) && resolve(name),
    ).on('error', () => resolve(folder)),
  );
  return { changed, [Symbol.dispose]: () => watchers.forEach((watcher) => watcher.close()) };
}

function startServer(binary: string, args: readonly string[], bundle: string) {
  const env = { ...process.env, [BUNDLE_VARIABLE]: pathToFileURL(bundle).href };
  const child = spawn(binary, args, { stdio: 'inherit', env });
  const exited = once(child, 'exit').then(([status]) => status === 0);
  async function stop(): Promise<void> {
    const timer = setTimeout(() => child.kill('SIGKILL'), GRACE_MS);
    child.kill();
    await exited.finally(() => clearTimeout(timer));
  }
  return { exited, stop };
}

/**
 * Runs tsddy with the plugin in the current folder, and again after each change, until `interrupted`
 * resolves or the command ends well. While the plugin does not compile, the last server runs on.
 */
export async function dev(
  args: readonly string[],
  options: Pick<BuildOptions, 'with' | 'registry'>,
  interrupted: Promise<unknown>,
): Promise<void> {
  const manifest = readManifest(process.cwd());
  const { name } = manifest;
  if (!name) throw new ConfigError('package.json has no name');
  await using scratch = await temporaryFolder();
  const folder = await realpath(scratch.path);
  const [socket, link] = [path.join(folder, 'socket'), path.join(folder, 'node_modules', name)];
  await writeFiles(socket, socketPackage(manifest));
  await mkdir(path.dirname(link), { recursive: true });
  await symlink(process.cwd(), link, 'junction');
  say('building the server');
  const { output } = await build({
    ...options,
    with: [...(options.with ?? []), `${name}=${socket}`],
    output: path.join(folder, process.platform === 'win32' ? 'tsddy.exe' : 'tsddy'),
    lock: path.join(folder, 'modules.lock'),
  });

  const bundler = await devBundler(name, folder);
  let server: ReturnType<typeof startServer> | undefined;
  let running = '';
  let changedFile: string | undefined = '';
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => bundler.dispose());
  cleanup.defer(() => server?.stop());
  while (changedFile !== undefined) {
    using watching = watchFolders(process.cwd());
    // esbuild has printed the errors.
    const bundle = await bundler.rebuild().then(
      ({ outputFiles }) => outputFiles[0],
      () => say('waiting for a change'),
    );
    if (bundle && (bundle.hash !== running || changedFile === 'Caddyfile')) {
      if (server) say('restarting');
      await server?.stop();
      await writeFile(bundle.path, bundle.contents);
      running = bundle.hash;
      server = startServer(output, args, bundle.path);
    }
    const ended = server?.exited.then((well) => (well ? undefined : watching.changed));
    changedFile = await Promise.race([
      watching.changed,
      interrupted.then(() => undefined),
      ended ?? watching.changed,
    ]);
    await sleep(SETTLE_MS);
  }
}
