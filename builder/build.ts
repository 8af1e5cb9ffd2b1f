import { statSync } from 'node:fs';
import { chmod, mkdir, mkdtempDisposable, rename, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { Npm } from '../registry/npm.ts';
import { capture } from '../registry/subprocess.ts';
import { ConfigError } from '../sdk/index.ts';
import { assemble, assembleFrozen, CHECK_TIMEOUT, probe } from './assemble.ts';
import { addListedFiles, loaderCalling } from './bundle/bundle.ts';
import { canonicalJson, readLock, type Recipe } from './lock.ts';
import type { BuildOptions, BuildResult } from './options.ts';
import { addCodeCache } from './output/code-cache.ts';
import { writeExecutable } from './output/executable.ts';
import { scriptOf } from './output/script.ts';
import { embeddedFiles } from './packages/embeds.ts';
import { notesOnPeers } from './packages/plugin-peers.ts';
import { runtimeFile } from './packages/runtime.ts';
import { notesOn, plan } from './plan.ts';
import { noticeOf } from './release/licenses.ts';
import { Asset } from './runtime/assets.ts';
import { hostTarget } from './targets.ts';

function defaultName({ format, target = hostTarget() }: Recipe): string {
  return format === 'js' ? 'tsddy.js' : target === 'win-x64' ? 'tsddy.exe' : 'tsddy';
}

/** A file to write, which takes the place of `file` in one step, or is removed. */
async function draftOf(file: string) {
  if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) {
    throw new ConfigError(`cannot write ${file}: it is a folder or a device`, {
      hint: 'name a file with --output',
    });
  }
  await mkdir(path.dirname(file), { recursive: true });
  const folder = await mkdtempDisposable(path.join(path.dirname(file), '.tsbuild-'));
  const draft = path.join(folder.path, path.basename(file));
  return { path: draft, commit: () => rename(draft, file), [Symbol.asyncDispose]: folder.remove };
}

/** Builds a server and writes its lock. If it rejects, the earlier output and lock are as they were. */
export async function build(options: BuildOptions = {}): Promise<BuildResult> {
  return (await buildWithNotices(options)).result;
}

/** As `build`, and with the licences of Node and of the packages that went in. */
export async function buildWithNotices(options: BuildOptions) {
  const { onStep } = options;
  const cwd = path.resolve(options.cwd ?? '.');
  const around = { cwd, npm: new Npm(cwd, options.registry) };
  const lockFile = path.resolve(cwd, options.lock ?? 'modules.lock');
  const earlier = await readLock(lockFile);
  const frozen = options.frozen ? earlier : undefined;

  onStep?.('Resolving');
  const recipe = await plan(options, earlier, around);
  const host = hostTarget();
  const { target = host, format } = recipe;
  const output = path.resolve(cwd, options.output ?? defaultName(recipe));
  if (output === lockFile) throw new ConfigError('the output and the lock cannot be the same file');
  const node = await runtimeFile(recipe.runtime, host, around);

  onStep?.('Bundling');
  const assembly = await (frozen
    ? assembleFrozen(frozen, target, around)
    : assemble(recipe, target, around));

  onStep?.('Loading the modules');
  const probed = await probe(
    recipe,
    target === host ? assembly : await assemble(recipe, host, around),
    node,
  );
  const lock = frozen ?? probed;
  const { assets } = assembly;
  assets.set(Asset.lock, Buffer.from(canonicalJson(lock)));
  addListedFiles(assets, Asset.embedded, await embeddedFiles(recipe.embed, cwd));

  onStep?.(`Writing ${path.basename(output)}`);
  await using program = await draftOf(output);
  if (format === 'js') {
    await writeFile(program.path, scriptOf(assets, await loaderCalling('runScript(assets)')));
  } else {
    assets.set(Asset.loader, Buffer.from(await loaderCalling('runBinary()')));
    if (target === host) await addCodeCache(assets, node);
    const runtimes = { host: node, target: await runtimeFile(recipe.runtime, target, around) };
    await writeExecutable(program.path, assets, target, runtimes);
  }
  await chmod(program.path, 0o755);
  if (format === 'binary' && target === host && lock.core.modules.includes('commands.version')) {
    await capture('the binary does not run', [program.path, 'version'], { timeout: CHECK_TIMEOUT });
  }

  await using lockDraft = frozen ? undefined : await draftOf(lockFile);
  if (lockDraft) await writeFile(lockDraft.path, canonicalJson(lock));
  await program.commit();
  await lockDraft?.commit();
  const result: BuildResult = {
    output,
    bytes: (await stat(output)).size,
    target,
    runtime: lock.runtime.version,
    plugins: Object.entries(lock.plugins).map(([name, { version, modules = [] }]) => ({
      name,
      version,
      modules,
    })),
    standardModules: lock.core.modules,
    warnings: assembly.warnings,
    notes: [...notesOn(options, earlier, lock, cwd), ...notesOnPeers(lock.plugins)],
  };
  const runtime = {
    ...noticeOf(path.join(node, '../..')),
    name: 'Node.js',
    license: 'MIT, and others for its parts',
  };
  return { result, notices: [runtime, ...assembly.notices] };
}
