// `tsbuild dev`. The server is built once, around stand-ins that load a small bundle of the code under
// development (dev-bundle.ts). Each new bundle gets a new server process (dev-servers.ts).
import { existsSync, unwatchFile, watchFile } from 'node:fs';
import { mkdir, realpath, symlink, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import type { OutputFile } from 'esbuild';
import { PLUGIN_KEYWORD, readManifest, type Manifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import { appNameOf, parseApp } from '../apps/names.ts';
import { build } from '../build.ts';
import { packageOf } from '../bundle/layout.ts';
import type { BuildOptions } from '../options.ts';
import { writeFiles } from '../packages/snapshot.ts';
import { localPath, temporaryFolder } from '../packages/sources.ts';
import { parseSpec } from '../packages/specs.ts';
import {
  appEntry,
  appSocket,
  bundleVariable,
  devBundler,
  pluginsEntry,
  socketPackage,
} from './dev-bundle.ts';
import { DevServers } from './dev-servers.ts';
import { isScript } from './one-file.ts';

const POLL_MS = 200;

/** The flags of `tsbuild dev`. */
export interface DevOptions extends Pick<BuildOptions, 'with' | 'app' | 'registry'> {
  readonly inspect?: string;
  readonly 'inspect-brk'?: string;
  readonly 'raw-logs'?: boolean;
}

/** A plugin that is bundled anew on each change, and what imports it. */
interface LivePlugin {
  readonly manifest: Manifest & { name: string };
  readonly specifier: string;
}

const say = (text: string) => console.error(`tsbuild: ${text}`);

/** The package in this folder. Beside files that the flags name, it counts only if it says it is a plugin. */
async function ownPackage(folder: string, isOptional: boolean): Promise<LivePlugin[]> {
  if (!existsSync('package.json')) {
    if (isOptional) return [];
    throw new ConfigError('there is no plugin in this folder', {
      hint: 'run it in a package, or name a file with --with ./hello.ts',
    });
  }
  const manifest = readManifest(process.cwd());
  const { name, keywords, peerDependencies } = manifest;
  if (isOptional && !keywords?.includes(PLUGIN_KEYWORD) && !peerDependencies?.tsddy) return [];
  if (!name) throw new ConfigError('package.json has no name');
  const link = path.join(folder, 'node_modules', name);
  await mkdir(path.dirname(link), { recursive: true });
  await symlink(process.cwd(), link, 'junction');
  return [{ manifest: { ...manifest, name }, specifier: name }];
}

/** Builds the server in `folder`, and gives its script and the entries of its bundles. */
async function buildServer({ with: specs = [], app = [], registry }: DevOptions, folder: string) {
  const scripts: LivePlugin[] = [];
  const fixed = [path.join(import.meta.dirname, 'dev-hook.ts')];
  let namesFolder = false;
  for (const spec of specs) {
    const { name, source } = parseSpec(spec, process.cwd());
    const file = localPath(source, process.cwd());
    if (name && file && isScript(file)) scripts.push({ manifest: { name }, specifier: file });
    else if (file === process.cwd()) namesFolder = true;
    else fixed.push(spec);
  }
  const live = [
    ...(await ownPackage(folder, !namesFolder && scripts.length + app.length > 0)),
    ...scripts,
  ];
  for (const [index, { manifest }] of live.entries()) {
    const socket = path.join(folder, `socket-${index}`);
    await writeFiles(socket, socketPackage(manifest, index));
    fixed.push(`${manifest.name}=${socket}`);
  }
  const entries = [
    pluginsEntry(
      live.map(({ specifier }) => specifier),
      folder,
    ),
  ];
  const apps = [];
  for (const spec of app) {
    const { name = '', source } = parseApp(spec, process.cwd());
    const socket = path.join(folder, `app-${entries.length}.mjs`);
    await writeFile(socket, appSocket(entries.length));
    apps.push(`${appNameOf(name)}=${socket}`);
    entries.push(appEntry(localPath(source, process.cwd()) ?? ''));
  }
  const { output } = await build({
    with: fixed,
    app: apps,
    registry,
    format: 'js',
    output: path.join(folder, 'tsddy.cjs'),
    lock: path.join(folder, 'modules.lock'),
  });
  return { script: output, entries };
}

function inspectFlag(options: DevOptions): string | undefined {
  const name = (['inspect-brk', 'inspect'] as const).find((each) => options[each] !== undefined);
  if (!name) return undefined;
  const address = options[name];
  const port = Number(/^(?:.+:)?(\d+)$/.exec(address ?? '')?.[1]);
  if (port === 0 || (port >= 1024 && port <= 65_535)) return `--${name}=${address}`;
  throw new ConfigError(`--${name} takes [HOST:]PORT with a port from 1024 up, not "${address}"`);
}

function configFileOf(args: string[]): string {
  const options = { config: { type: 'string', short: 'c' } } as const;
  return String(parseArgs({ args, options, strict: false }).values.config ?? 'Caddyfile');
}

/**
 * Runs tsddy with the plugins under development, and again after each change, until `interrupted`
 * resolves or the command ends well. While they do not compile or load, the last server runs on.
 */
export async function dev(
  args: string[],
  options: DevOptions,
  interrupted: Promise<unknown>,
): Promise<void> {
  const inspect = inspectFlag(options);
  await using stack = new AsyncDisposableStack();
  const folder = await realpath(stack.use(await temporaryFolder()).path);
  say('building the server');
  const { script, entries } = await buildServer(options, folder);

  const ended = Promise.withResolvers<unknown>();
  const watched = new Set<string>();
  const bundles = new Map<number, OutputFile>();
  let restarts: Promise<unknown> = Promise.resolve();
  let isEnding = false;

  function restart(): void {
    restarts = restarts
      .then(async () => {
        if (bundles.size < entries.length || isEnding) return;
        const variables: Record<string, string> = {};
        for (const [index, { hash, contents }] of bundles) {
          // The last server may yet start a thread that imports its own bundle.
          const file = path.join(folder, `bundle-${Buffer.from(hash).toString('hex')}.mjs`);
          if (!existsSync(file)) await writeFile(file, contents);
          variables[bundleVariable(index)] = pathToFileURL(file).href;
        }
        await servers.start(variables);
      })
      .catch(ended.reject);
  }
  function watchConfig(name: string): void {
    const file = path.resolve(name);
    if (watched.has(file) || packageOf(file)) return;
    watched.add(file);
    watchFile(file, { interval: POLL_MS }, (now, before) => {
      if (now.ctimeMs === before.ctimeMs) return;
      say(`${path.relative('.', file)} has changed; restarting`);
      restart();
    });
  }
  const servers = stack.use(
    new DevServers({
      script,
      args,
      inspect,
      rawLogs: options['raw-logs'] ?? false,
      onActive: (inputs) => inputs.forEach(watchConfig),
      onExit(isWell, isLastServing) {
        if (isWell) ended.resolve(undefined);
        else say(`${isLastServing ? 'the last server runs on; ' : ''}waiting for a change`);
      },
    }),
  );
  stack.defer(async () => {
    isEnding = true;
    for (const file of watched) unwatchFile(file);
    await restarts;
  });
  watchConfig(configFileOf(args));
  for (const [index, entry] of entries.entries()) {
    const bundler = await devBundler(entry, folder, (bundle) => {
      // esbuild has printed the errors.
      if (!bundle) return say('waiting for a change');
      if (bundle.hash === bundles.get(index)?.hash) return;
      if (bundles.size === entries.length) say('restarting');
      if (bundles.set(index, bundle).size === entries.length) restart();
    });
    stack.defer(() => bundler.dispose());
    await bundler.watch();
  }
  await Promise.race([interrupted, ended.promise]);
}
