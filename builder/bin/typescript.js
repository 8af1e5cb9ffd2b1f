// Lets Node run this package's TypeScript under node_modules, where it refuses to strip types itself.
import { readFileSync } from 'node:fs';
import module from 'node:module';

const home = new URL('../../', import.meta.url).href;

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

if (home.includes('/node_modules/')) {
  // The SDK's pool threads need this file too.
  globalThis[Symbol.for('tsddy.typescript')] = import.meta.url;
  module.registerHooks({
    load(url, context, next) {
      if (!url.startsWith(home) || !url.endsWith('.ts')) return next(url, context);
      const source = stripQuietly(readFileSync(new URL(url), 'utf8'));
      return { format: 'module', source, shortCircuit: true };
    },
  });
}
