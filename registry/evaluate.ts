import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import { home, SDK_ENTRIES, sdkFile } from './home.ts';

const require = createRequire(import.meta.url);

/** The default exports of some TypeScript files of this package. Quicker than importing them. */
export function defaultExports(files: readonly string[]): unknown[] {
  const esbuild: typeof import('esbuild') = require('esbuild');
  const loads = files.map((file) => `require(${JSON.stringify(file)}).default`);
  const { outputFiles } = esbuild.buildSync({
    stdin: { contents: `module.exports = [${loads.join()}]`, resolveDir: home },
    alias: Object.fromEntries(SDK_ENTRIES.map((name) => [name, sdkFile(name)])),
    packages: 'external',
    platform: 'node',
    bundle: true,
    write: false,
    tsconfigRaw: {},
    logLevel: 'silent',
  });
  const module = { exports: [] };
  compileFunction(outputFiles[0]?.text ?? '', ['module', 'require'])(module, require);
  return module.exports;
}
