// Adapts Caddyfiles in the test's own process.
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';
import { describeError } from '../../sdk/index.ts';

/** Functions that adapt with the standard modules and `modules`. In their text, ` ; ` ends a line. */
export function adapterWith(modules = [], more = {}) {
  const build = standardBuild([{ package: 'test', version: '0.0.0', plugin: { modules } }]);
  const host = new Server({ ...build, ...more });
  const config = (text, file = 'Caddyfile') =>
    host.adapt('caddyfile', text.replaceAll(' ; ', '\n'), file);
  const json = async (text, file) => (await config(text, file)).json;
  const servers = async (text, file) => (await json(text, file)).apps.http.servers;
  const routes = async (text) => (await servers(`:80 { ; ${text} ; }`)).srv0.routes;
  return {
    config,
    json,
    servers,
    /** The routes that the directives make. */
    routes,
    /** The first handler that the directives make. */
    handler: async (text) => (await routes(text))[0].handle[0],
    /** The error as it is printed. */
    refusal: (text, file) => config(text, file).then(() => 'accepted', describeError),
  };
}

/** Like `adapterWith`, for the one adapter of a plugin. */
export function formatOf({ modules }) {
  const host = new Server(
    standardBuild([{ package: 'test', version: '0.0.0', plugin: { modules } }]),
  );
  const name = modules[0].id.replace('adapters.', '');
  const config = (text, file = `config.${name}`) =>
    host.adapt(name, text, file, { allowCode: true });
  return {
    config,
    json: async (text, file) => (await config(text, file)).json,
    /** The error of the adapter, or else of a module, as it is printed. */
    refusal: (text, file) =>
      config(text, file)
        .then((adapted) => host.inspect(adapted, () => 'accepted'))
        .catch(describeError),
  };
}

/** Every value of a property, at any depth, in the order of the JSON. */
export function valuesOf(key, json) {
  if (typeof json !== 'object' || json === null) return [];
  return Object.entries(json).flatMap(([name, value]) =>
    name === key ? [value] : valuesOf(key, value),
  );
}
