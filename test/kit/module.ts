import {
  defineModule,
  definePlugin,
  field,
  type Context,
  type InstanceOf,
  type ModuleConfig,
} from '../../sdk/index.ts';
import { startServer, type TestServer, type TestServerOptions } from './server.ts';

/** Something that lives in a server of its own. Declare it with `await using`, or call `stop`. */
export type Hosted = Pick<TestServer, 'dir' | 'logs' | 'stop' | typeof Symbol.asyncDispose>;

/** A module that has been provisioned and started. */
export interface TestModule<Instance> extends Hosted {
  readonly instance: Instance;
}

/** Starts a server with an app that is what `load` makes. `{$DIR}` and `{$PORT}` in `config` are filled. */
export async function host<Instance>(
  config: ModuleConfig,
  options: TestServerOptions,
  load: (ctx: Context, config: ModuleConfig) => Promise<Instance>,
  otherApps: ModuleConfig = {},
): Promise<TestModule<Instance>> {
  if (options.workers) throw new Error('only startServer can run workers');
  const loaded = Promise.withResolvers<Instance>();
  const app = defineModule({
    id: 'test',
    description: 'Holds what is being tested.',
    schema: field.map({}, 'Anything.'),
    async provision(filled, ctx) {
      loaded.resolve(await load(ctx, filled));
      return {};
    },
  });
  const plugins = [...(options.plugins ?? []), definePlugin({ modules: [app] })];
  const { dir, logs, stop } = await startServer(
    { apps: { ...otherApps, test: config } },
    { ...options, plugins },
  );
  return { instance: await loaded.promise, dir, logs, stop, [Symbol.asyncDispose]: stop };
}

/**
 * Checks, provisions and starts one module of a namespace, such as `storage.redis`, in a server that
 * listens nowhere. `config` is its JSON, without the key that names it.
 */
export function startModule<const Id extends string>(
  id: Id,
  config: ModuleConfig = {},
  options: TestServerOptions = {},
): Promise<TestModule<InstanceOf<Id>>> {
  const dot = id.lastIndexOf('.');
  if (dot < 0) throw new Error(`"${id}" is an app; start it with startServer`);
  const name = id.slice(dot + 1);
  return host({ [name]: config }, options, async (ctx, filled) => {
    // The namespace is known only at run time; the core checks the instance against it.
    const instances: Map<string, unknown> = await ctx.loadMap(id.slice(0, dot) as never, filled);
    return instances.get(name) as InstanceOf<Id>;
  });
}
