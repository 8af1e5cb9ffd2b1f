// Runs tsbuild as its users do, and makes small plugins for it.
import path from 'node:path';
import { root, start, workspace } from './program.ts';

export const TSBUILD = path.join(root, 'builder/bin/tsbuild.js');

/** npm needs the user's own settings. tsbuild's data, and the servers', stay in the workspace. */
const { XDG_DATA_HOME: _data, XDG_CONFIG_HOME: _config, ...userEnvironment } = process.env;
export { userEnvironment };

/** Runs a program to its end. */
export async function run(command, options = {}) {
  const running = start(command, options);
  return { status: await running.exited, stdout: running.stdout, stderr: running.stderr };
}

/** As `run`, but a failure throws, and the result is the output. */
export async function succeed(command, options) {
  const { status, stdout, stderr } = await run(command, options);
  if (status !== 0) throw new Error(`${command.join(' ')} gave ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** A workspace whose program is tsbuild. Its cache is its own unless `sharedCache` is set. */
export async function buildSpace(files = {}, { sharedCache = false, tsbuild = TSBUILD } = {}) {
  const env = { ...userEnvironment };
  const space = await workspace(files, { program: [tsbuild], env });
  if (!sharedCache) env.TSBUILD_CACHE = path.join(space.dir, 'cache');
  const at = (...names) => path.join(space.dir, ...names);
  return Object.assign(space, {
    at,
    env: Object.assign(env, { XDG_DATA_HOME: at('data'), XDG_CONFIG_HOME: at('config') }),
    /** Runs tsbuild in a folder of the workspace; a failure throws. */
    tsbuild: (args, folder = '.') => succeed([tsbuild, ...args], { cwd: at(folder), env }),
  });
}

/** The files of a package in `folder`. */
export function packageIn(folder, manifest, files) {
  const all = { 'package.json': JSON.stringify({ version: '1.0.0', ...manifest }), ...files };
  return Object.fromEntries(Object.entries(all).map(([name, text]) => [`${folder}/${name}`, text]));
}

/** An expression for a plugin whose handler `id` answers with the value of `expression`. */
export const answering = (id, expression) => `sdk.definePlugin({ modules: [sdk.defineModule({
  id: 'http.handlers.${id}',
  description: 'Answers.',
  schema: {},
  caddyfile: { directive: '${id}', order: { before: 'respond' }, parse: () => ({}) },
  provision: () => ({ handle: async (request, response) => response.end(String(${expression})) }),
})] })`;

/** The files of a plugin in the folder `id`, as an ES module. */
export function pluginIn(id, expression, { imports = '', ...manifest } = {}) {
  const defaults = { name: id, type: 'module', exports: './index.js', keywords: ['tsddy-plugin'] };
  const code = `import * as sdk from 'tsddy/sdk';\n${imports}\nexport default ${answering(id, expression)};`;
  return packageIn(
    id,
    { ...defaults, peerDependencies: { tsddy: '>=0.1.0' }, ...manifest },
    { 'index.js': code },
  );
}
