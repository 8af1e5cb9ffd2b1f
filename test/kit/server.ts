import path from 'node:path';
import { buildWith, WHY_NO_WORKERS } from '../../builder/server/plugins.ts';
import { withModule } from '../../builder/server/with-module.ts';
import type { PluginSource } from '../../builder/server/source.ts';
import { Server } from '../../core/index.ts';
import type { Host } from '../../sdk/index.ts';
import { send, type Reply, type SendOptions } from './client.ts';
import { confine } from './confine.ts';
import { logCollector, loggingTo, type LogEntry } from './logs.ts';
import { Scratch, type Files } from './scratch.ts';

/** Options of `startServer`. */
export interface TestServerOptions {
  /** Values, or the places to import them from. Workers need the latter. */
  readonly plugins?: readonly PluginSource[];
  /** How many threads serve, unless the config says. By default the test's own thread does. */
  readonly workers?: number;
  /** Written to the server's folder first. */
  readonly files?: Files;
  /** Writes the logs as the config says, instead of collecting them in `logs`. */
  readonly realLogging?: boolean;
}

/** A running server. Declare it with `await using`, or call `stop`. */
export interface TestServer extends AsyncDisposable {
  /** What `{$PORT}` stands for. */
  readonly port: number;
  /** What each `{$PORT…}` stands for. `PORT_HTTP` and `PORT_HTTPS` replace 80 and 443. */
  readonly ports: Readonly<Record<string, number>>;
  /** What `{$DIR}` stands for. Its folders `data` and `config` are the server's own. */
  readonly dir: string;
  readonly host: Host;
  /** Every entry so far, at every level. */
  readonly logs: readonly LogEntry[];
  /** Sends a request to `port`. */
  send(target: string, options?: SendOptions): Promise<Reply>;
  reload(config: string | object): Promise<void>;
  /** Stops the server and removes its folder. */
  stop(): Promise<void>;
}

const namesWorkers = (config: string | object) =>
  typeof config === 'string' ? /^\s*workers\s+[1-9]/m.test(config) : Object(config).workers > 0;

/**
 * Starts a server in this process, from a Caddyfile or a JSON config. In either,
 * `{$DIR}` is a fresh folder, and `{$PORT}`, `{$PORT_2}` and so on are free ports. It listens on
 * loopback only, and has no admin endpoint unless the config gives that an address. Where the
 * config names no issuer, certificates come from the server's own CA.
 */
export async function startServer(
  config: string | object,
  { plugins = [], workers = 0, files, realLogging }: TestServerOptions = {},
): Promise<TestServer> {
  const logs: LogEntry[] = [];
  const logging = loggingTo((entry) => logs.push(entry));
  let build = await buildWith(plugins, new URL('worker.ts', import.meta.url), { realLogging });
  if (workers > 0 && !build.spawnWorker) throw new Error(`cannot run workers: ${WHY_NO_WORKERS}`);
  if (build.spawnWorker && workers === 0 && !namesWorkers(config)) {
    build = { ...build, spawnWorker: undefined, whyNoWorkers: 'start the server with workers' };
  }
  if (!realLogging) build = withModule(build, 'logging', () => logCollector(logs));
  const scratch = await Scratch.create(files);
  const directories = {
    data: path.join(scratch.dir, 'data'),
    config: path.join(scratch.dir, 'config'),
  };
  const host = new Server(build, { directories, logging, isGuest: true });

  async function reload(next: string | object): Promise<void> {
    const text = await scratch.fill(typeof next === 'string' ? next : JSON.stringify(next));
    const loaded =
      typeof next === 'string'
        ? await host.adapt('caddyfile', text, path.join(scratch.dir, 'Caddyfile'))
        : { json: JSON.parse(text) };
    if (build.spawnWorker) Object(loaded.json).workers ??= workers;
    await confine(loaded, scratch, host);
    await host.load(loaded, { force: true });
  }
  async function stop(): Promise<void> {
    await host.stop();
    await scratch[Symbol.asyncDispose]();
  }

  try {
    await reload(config);
  } catch (error) {
    await stop();
    throw error;
  }
  const port = await scratch.port('PORT');
  const { ports, dir } = scratch;
  return {
    port,
    ports,
    dir,
    host,
    logs,
    send: send.bind(null, port),
    reload,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
