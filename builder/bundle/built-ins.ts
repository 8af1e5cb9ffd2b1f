import { builtinModules } from 'node:module';
import type { Plugin } from 'esbuild';

const load = (name: string) => `process.getBuiltinModule(${JSON.stringify(`node:${name}`)})`;

/** Exports that nothing imports are dropped by the bundler, and so are never read. */
function asModule(name: string): string {
  const keys = Object.keys(process.getBuiltinModule(`node:${name}`) ?? {});
  const exports = keys
    .filter((key) => /^[a-z]\w*$/i.test(key) && key !== 'default')
    .map((key) => `const _${key} = /* @__PURE__ */ read('${key}'); export { _${key} as ${key} };`);
  return `const read = (key) => ${load(name)}[key];
    export default /* @__PURE__ */ ${load(name)};
    ${exports.join('\n')}`;
}

/** Node's own `import` of a built-in reads all its exports, and some of those load large libraries. */
export const builtInsOnDemand: Plugin = {
  name: 'built-ins on demand',
  setup(build) {
    const filter = new RegExp(`^(node:.*|${builtinModules.join('|')})$`);
    build.onResolve({ filter }, ({ path, kind, namespace }) => {
      if (kind === 'require-resolve') return undefined;
      // What `import()` resolves to is used as a whole, so it needs exports that are read on use.
      const byName = kind === 'import-statement' && namespace === 'file';
      return {
        path: path.replace(/^node:/, ''),
        namespace: byName ? 'node-module' : 'node',
        sideEffects: false,
      };
    });
    build.onLoad({ filter: /./, namespace: 'node-module' }, ({ path }) => ({
      contents: asModule(path),
    }));
    build.onLoad({ filter: /./, namespace: 'node' }, ({ path }) => ({
      contents: `module.exports = ${load(path)};`,
    }));
  },
};
