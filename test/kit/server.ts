import path from 'node:path';
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';
import { firstPartyIndex } from '../../registry/first-party.ts';
import {
  defineModule,
  type Host,
  type LogFields,
  type LoggingApp,
  type LogLevel,
  type Plugin,
} from '../../sdk/index.ts';
import { send, type Reply, type SendOptions } from './client.ts';
import { confine } from './confine.ts';
import { Scratch, type Files } from './scratch.ts';

/** Options of `startServer`. */
export interface TestServerOptions {
  readonly plugins?: readonly Plugin[];
  /** Written to the server's folder first. */
  readonly files?: Files;
  /** Writes the logs as the config says, instead of collecting them in `logs`. */
  readonly realLogging?: boolean;
}

/** An entry that a server has logged. */
export interface LogEntry {
  readonly logger: string;
  readonly level: LogLevel;
  readonly message: string;
  readonly fields: LogFields;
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

function collectInto(logs: LogEntry[]): LoggingApp {
  return {
    sink: (logger) => ({
      enabled: () => true,
      write: (level, message, fields = {}) => void logs.push({ logger, level, message, fields }),
    }),
  };
}

/**
 * Starts a server in this process, on one thread, from a Caddyfile or a JSON config. In either,
 * `{$DIR}` is a fresh folder, and `{$PORT}`, `{$PORT_2}` and so on are free ports. It listens on
 * loopback only, and has no admin endpoint unless the config gives that an address. Where the
 * config names no issuer, certificates come from the server's own CA.
 */
export async function startServer(
  config: string | object,
  { plugins = [], files, realLogging }: TestServerOptions = {},
): Promise<TestServer> {
  const scratch = await Scratch.create(files);
  const logs: LogEntry[] = [];
  const logging = collectInto(logs);
  const collector = defineModule({
    id: 'logging',
    description: 'Collects the log entries for a test.',
    schema: {},
    provision: () => logging,
  });
  const build = standardBuild(
    plugins.map((plugin, i) => ({ package: `plugin-${i + 1}`, version: '0.0.0', plugin })),
  );
  const entries = build.plugins.map((entry) => {
    const modules = entry.plugin.modules.map((each) =>
      each.id === 'logging' && !realLogging ? collector : each,
    );
    return { ...entry, plugin: { ...entry.plugin, modules } };
  });
  const directories = {
    data: path.join(scratch.dir, 'data'),
    config: path.join(scratch.dir, 'config'),
  };
  const host = new Server(
    { ...build, plugins: entries, knownPlugins: firstPartyIndex },
    { directories, logging },
  );

  async function reload(next: string | object): Promise<void> {
    const text = await scratch.fill(typeof next === 'string' ? next : JSON.stringify(next));
    const loaded =
      typeof next === 'string'
        ? await host.adapt('caddyfile', text, path.join(scratch.dir, 'Caddyfile'))
        : { json: JSON.parse(text) };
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
