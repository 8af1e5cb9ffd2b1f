import path from 'node:path';
import { Server } from '../../core/index.ts';
import { defaultDirectories } from '../../core/directories.ts';
import { ConfigError, describeError, type Host, type Module } from '../../sdk/index.ts';
import { buildWith } from './plugins.ts';
import { withModule } from './with-module.ts';
import type { PluginSource } from './source.ts';

/** Options of `serve`. */
export interface ServeOptions {
  /** With a plugin that is a value, the program's own thread serves, and there are no workers. */
  readonly plugins?: readonly PluginSource[];
  /** The folder for certificates and keys. By default it is that of the `tsddy` command. */
  readonly dataDirectory?: string;
}

/** A server that is serving. Declare it with `await using`, or call `stop`. */
export interface RunningServer extends AsyncDisposable {
  /** Switches to another config without closing a connection, or rejects and changes nothing. */
  reload(config: string | object): Promise<void>;
  /** Stops listening, and resolves when the requests in flight are done and the workers have ended. */
  stop(): Promise<void>;
  /** The server as modules see it, with its active config and its modules. */
  readonly host: Host;
}

/** The standard admin address and the autosaved config belong to the `tsddy` command. */
const asGuest = (admin: Module): Module => ({
  ...admin,
  provision(given, ctx) {
    const { listen, disabled, config } = Object(given);
    const own = {
      disabled: disabled ?? !listen,
      config: { ...config, persist: config?.persist ?? false },
    };
    return admin.provision({ ...Object(given), ...own }, ctx);
  },
});

/** Node prints an error's stack, so that must say where in the config the fault is. */
function withPlace(error: unknown): never {
  if (error instanceof ConfigError)
    error.stack = error.stack?.replace(error.message, () => describeError(error));
  throw error;
}

/**
 * Starts a server in this process from the text of a Caddyfile or from a JSON config, and resolves once
 * it serves. It handles no signals. Its admin API is off unless the config gives that an address, and
 * it saves its config only if that sets `admin.config.persist`.
 *
 * @example
 * const server = await serve('localhost:8443 {\n hello\n}', { plugins: ['./hello.ts'] });
 * process.once('SIGTERM', () => server.stop());
 */
export async function serve(
  config: string | object,
  options: ServeOptions = {},
): Promise<RunningServer> {
  const { plugins = [], dataDirectory } = options;
  const build = await buildWith(plugins, new URL('worker.ts', import.meta.url));
  const host = new Server(withModule(build, 'admin', asGuest), {
    directories:
      dataDirectory === undefined
        ? undefined
        : { config: defaultDirectories().config, data: path.resolve(dataDirectory) },
    isGuest: true,
  });

  async function load(next: string | object): Promise<void> {
    if (typeof next === 'string') {
      const adapted = await host.adapt('caddyfile', next, 'Caddyfile');
      await host.load(adapted);
      for (const { message, source } of adapted.warnings ?? [])
        host.log.warn(message, { line: source?.line });
    } else if (Object.getPrototypeOf(Object(next)) === Object.prototype && next) {
      // A copy, so that the program may go on changing its own.
      await host.load({ json: JSON.parse(JSON.stringify(next)) });
    } else {
      throw new ConfigError('a config is the text of a Caddyfile, or a plain object');
    }
  }
  const reload = (next: string | object) => load(next).catch(withPlace);
  const stop = () => host.stop().then(() => host.stopped);

  try {
    await reload(config);
  } catch (error) {
    await host.stop();
    throw error;
  }
  return { reload, stop, host, [Symbol.asyncDispose]: stop };
}
