import { field, type ModuleConfig } from '../../../sdk/index.ts';
import { own } from './json.ts';
import type { Logs } from './logs.ts';
import type { Adaptation } from './reading/adaptation.ts';
import { Line } from './reading/line.ts';
import { duration, obsolete, turnOn, within, type Readers } from './reading/readers.ts';
import type { Ports } from './sites/address.ts';
import { readBind, type Bind } from './sites/listeners.ts';
import { metricsSchema, ServerBlocks } from './sites/server-options.ts';
import type { Statement } from './syntax/tree.ts';
import { tlsOptionReaders, TlsOptions } from './tls/options.ts';

const AUTO_HTTPS = ['off', 'disable_redirects', 'disable_certs', 'ignore_loaded_certs'] as const;

/** What the first block of a Caddyfile says. */
export class GlobalOptions {
  /** The top level of the JSON. */
  readonly root: ModuleConfig & { admin?: ModuleConfig } = {};
  /** The configs of the apps that carry options of their own. */
  readonly apps: Record<string, unknown> = {};
  /** The top level of the `http` app. */
  readonly http: ModuleConfig & { http_port?: number; https_port?: number; metrics?: object } = {};
  readonly tls = new TlsOptions();
  readonly servers = new ServerBlocks();
  readonly binds: Bind[] = [];
  autoHttps: (typeof AUTO_HTTPS)[number][] = [];
  debug = false;

  get ports(): Ports {
    return { http: String(this.http.http_port ?? 80), https: String(this.http.https_port ?? 443) };
  }
}

function readPort(line: Line): number {
  const port = line.integer('port');
  if (port < 0 || port > 65_535) throw line.error(`${port} is not a port`);
  return port;
}

const adminSchema = field.object({ origins: field.strings(''), enforce_origin: field.boolean('') });

function readAdmin(line: Line): ModuleConfig {
  const listen =
    line.optionalArg() || process.env.TSDDY_ADMIN || process.env.CADDY_ADMIN || 'localhost:2019';
  if (listen === 'off') return { disabled: true };
  return Object.assign(line.options(adminSchema), { listen });
}

function readOrder(line: Line): void {
  const { adaptation } = line.scope;
  const unknown = (name: string) => adaptation.hintFor(name, adaptation.directives.keys());
  const name = line.arg('directive');
  if (!adaptation.directives.has(name))
    throw line.error(`unknown directive "${name}"`, unknown(name));
  const where = line.choice(['first', 'last', 'before', 'after']);
  const other = where === 'before' || where === 'after' ? line.arg('other directive') : '';
  if (adaptation.order.move(name, where, other)) return;
  if (!adaptation.directives.has(other) && adaptation.host.hintFor(other, 'directive'))
    throw line.error(`unknown directive "${other}"`, unknown(other));
  throw line.error(`the directive "${other}" has no place in the order`, unknown(other));
}

const rootReaders: Readers<GlobalOptions['root']> = {
  admin: (line, root) =>
    (root.admin = Object.assign(readAdmin(line), { config: root.admin?.config })),
  persist_config(line, root) {
    (root.admin ??= {}).config = { persist: line.choice(['off']) !== 'off' };
  },
  storage: (line, root) => (root.storage = line.module('storage')),
  workers: (line, root) => (root.workers = line.integer()),
};

const httpReaders: Readers<GlobalOptions['http']> = {
  http_port: (line, http) => (http.http_port = readPort(line)),
  https_port: (line, http) => (http.https_port = readPort(line)),
  grace_period: duration('grace_period'),
  shutdown_delay: duration('shutdown_delay'),
  metrics: (line, http) => (http.metrics = line.options(metricsSchema)),
};

const readers: Readers<GlobalOptions> = {
  ...within((options: GlobalOptions) => options.root, rootReaders),
  ...within((options: GlobalOptions) => options.http, httpReaders),
  ...within((options: GlobalOptions) => options.tls, tlsOptionReaders),
  debug: (line, options) => (options.debug = turnOn(line)),
  default_bind: (line, { binds }) => binds.push(readBind(line)),
  order: readOrder,
  servers: (line, { servers }) => servers.read(line),
  auto_https(line, options) {
    options.autoHttps = [];
    do {
      if (line.peek()?.text !== 'prefer_wildcard') options.autoHttps.push(line.choice(AUTO_HTTPS));
      else line.warn(`${line.arg()} has no effect any more: it is the default`);
    } while (line.remaining > 0);
  },
  experimental_http3: obsolete('list h3 in the protocols of servers'),
};

/** Caddy's JSON knows this app by a longer name. */
const appKey = (id: string) => (id === 'filesystems' ? 'caddy.filesystems' : id);

/** The options that apps carry. */
function appReaders(adaptation: Adaptation): Readers<GlobalOptions['apps']> {
  const readers: Record<string, Readers<GlobalOptions['apps']>[string]> = {};
  for (const [name, { module, syntax }] of adaptation.options) {
    if (!('parse' in syntax)) continue;
    const key = appKey(module.id);
    readers[name] = (line, apps) =>
      (apps[key] = line.mark(adaptation.readBy(module, () => syntax.parse(line, own(apps, key)))));
  }
  return readers;
}

export function readGlobalOptions(
  statements: readonly Statement[],
  adaptation: Adaptation,
  logs: Logs,
): GlobalOptions {
  const options = new GlobalOptions();
  const known: Readers<GlobalOptions> = {
    ...within(({ apps }: GlobalOptions) => apps, appReaders(adaptation)),
    ...readers,
    log: (line) => logs.readOption(line),
  };
  for (const statement of statements) {
    const line = new Line(statement, { adaptation });
    const read = own(known, line.name);
    if (read) adaptation.attempt(() => line.apply(options, read));
    else {
      const hint = adaptation.directives.has(line.name)
        ? 'it is a directive, which goes in a site block'
        : adaptation.hintFor(line.name, Object.keys(known));
      line.skip(`unknown global option "${line.name}"`, hint);
    }
  }
  return options;
}
