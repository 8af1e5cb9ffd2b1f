// Lets Node run the TypeScript of this package and of plugins under node_modules, where it refuses to strip types itself.
import { readFileSync } from 'node:fs';
import module from 'node:module';
import { loadFile } from './file-imports.js';

if (!process.features.typescript || !module.registerHooks) {
  throw new Error(
    `tsddy needs Node 26, not ${process.version}; "tsbuild test" runs tests under it`,
  );
}

/** Node announces its type stripper as experimental, which is nothing that a user can act on. */
function stripQuietly(source) {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  try {
    return module.stripTypeScriptTypes(source);
  } finally {
    process.emitWarning = emitWarning;
  }
}

// The SDK's pool threads need this file too.
globalThis[Symbol.for('tsddy.typescript')] = import.meta.url;
module.registerHooks({
  load(url, context, next) {
    if (!/^file:.*\/node_modules\/.*\.m?ts$/.test(url)) return next(url, context);
    const source = stripQuietly(readFileSync(new URL(url), 'utf8'));
    return { format: 'module', source, shortCircuit: true };
  },
});
module.registerHooks({ load: loadFile });

/** Node's own `import`. */
export const load = (specifier) => import(specifier);
