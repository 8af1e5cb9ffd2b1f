import { ConfigError, defineModule, field, type ConfigOf } from '../../../../sdk/index.ts';

const schema = field.object({
  root: field.string('The folder to serve. The working folder by default.'),
  listen: field.string('The address to listen on. :80 by default, or :443 with --domain.'),
  domain: field.string('Serves only this name, over HTTPS.'),
  browse: field.boolean('Lists folders that have no index file.'),
  reveal_symlinks: field.boolean('Shows in listings where symbolic links point.'),
  file_limit: field.integer('The most entries in a listing. 10000 by default.'),
  templates: field.boolean('Runs pages as templates.'),
  no_compress: field.boolean('Does not compress with Zstandard and gzip.'),
  precompressed: field.strings(
    'A kind of sidecar to look for: br, zstd or gzip. The first is preferred.',
  ),
  access_log: field.boolean('Logs each request.'),
  debug: field.boolean('Logs in detail.'),
  args: field.strings('`export-template` prints the template of listings, and serves nothing.'),
});

type Flags = ConfigOf<typeof schema>;

const moduleMap = (names: string[]) => Object.fromEntries(names.map((name) => [name, {}]));

function handlersOf(flags: Flags) {
  const { root, reveal_symlinks, file_limit } = flags;
  const prefer = ['zstd', 'gzip'];
  const sidecars = (flags.precompressed ?? []).flatMap((each) => each.split(','));
  return [
    !flags.no_compress && { handler: 'encode', encodings: moduleMap(prefer), prefer },
    flags.templates && { handler: 'templates', file_root: root },
    {
      handler: 'file_server',
      root,
      precompressed: moduleMap(sidecars),
      precompressed_order: sidecars,
      browse: flags.browse ? { reveal_symlinks, file_limit } : undefined,
    },
  ].filter(Boolean);
}

function configOf(flags: Flags): unknown {
  const { domain } = flags;
  const server = {
    listen: [flags.listen || (domain ? ':443' : ':80')],
    routes: [{ match: domain ? [{ host: [domain] }] : undefined, handle: handlersOf(flags) }],
    logs: flags.access_log ? {} : undefined,
    read_header_timeout: '10s',
    idle_timeout: '30s',
  };
  const config = {
    admin: { disabled: true, config: { persist: false } },
    logging: flags.debug ? { logs: { default: { level: 'DEBUG' } } } : undefined,
    apps: { http: { servers: { static: server } } },
  };
  // This drops what is undefined.
  return JSON.parse(JSON.stringify(config));
}

export default defineModule({
  id: 'commands.file_server',
  description: 'Serves a folder, without a config.',
  schema,
  command: {
    usage: '[export-template]',
    details: 'The admin API is off, so several can run side by side.',
    short: {
      r: 'root',
      l: 'listen',
      d: 'domain',
      b: 'browse',
      f: 'file_limit',
      t: 'templates',
      p: 'precompressed',
      a: 'access_log',
      v: 'debug',
    },
  },
  provision: (flags, ctx) => ({
    async run(cli) {
      const words = flags.args?.join(' ');
      if (words === 'export-template') {
        process.stdout.write((await import('./browse/page.ts')).PAGE);
        return 0;
      }
      if (words) {
        throw new ConfigError(`unexpected argument "${words}"`, {
          hint: 'name the folder with --root',
        });
      }
      if (!flags.browse && (flags.reveal_symlinks || flags.file_limit)) {
        ctx.log.warn('--reveal-symlinks and --file-limit have no effect without --browse');
      }
      return cli.serve({ json: configOf(flags) }, () =>
        ctx.log.info('serving files', { root: flags.root ?? '.' }),
      );
    },
  }),
});
