// A server with real logging, and a logger to write to it.
import { startServer } from '../kit/index.ts';
import { pluginOf } from './sites.ts';

/**
 * `logs` are the config's logs. The writer `memory` adds its entries to `lines[name]`, and `log` is
 * a logger named `tested`.
 */
export async function loggingServer(logs, apps = {}) {
  const lines = {};
  const found = {};
  const plugin = pluginOf({
    tested: (_, ctx) => Object.assign(found, { log: ctx.log }) && {},
    'logging.writers.memory': ({ name = 'all', terminal }) => ({
      terminal,
      write: (entries) => (lines[name] ??= []).push(...entries),
    }),
  });
  const config = {
    logging: { logs: { default: { writer: { output: 'discard' } }, ...logs } },
    apps: { tested: {}, ...apps },
  };
  const server = await startServer(config, { plugins: [plugin], realLogging: true });
  return Object.assign(server, found, { lines });
}
