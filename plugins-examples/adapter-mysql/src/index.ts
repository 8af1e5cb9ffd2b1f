// The adapter reads the table once. Into what it has read it puts `admin.config.load`, with the loader
// below, which reads the table again. So the polling goes wherever the config goes: through
// `tsddy reload`, an upgrade and `--resume`, and it ends when another config takes over.
import {
  ConfigError,
  defineModule,
  definePlugin,
  didYouMean,
  field,
  messageOf,
  type Config,
  type ConfigAdapter,
  type ConfigOf,
  type Context,
} from 'tsddy/sdk';
import { parseDsn } from './dsn.ts';
import { assemble, revisionOf } from './rows.ts';
import { Table, type Row } from './table.ts';

const schema = field.object(
  {
    dsn: field.string(
      'The database, as user:password@tcp(host:3306)/name. Placeholders are allowed.',
    ),
    table: field.string('The table that holds the config.'),
    interval: { ...field.number('The seconds between two looks at it.'), exclusiveMinimum: 0 },
    revision: field.string(
      'Stands for the rows that the running config came from. Absent if there were none.',
    ),
  },
  { required: ['dsn', 'table', 'interval'] },
);

type Source = ConfigOf<typeof schema>;

const POOL_SETTINGS = ['maxLifetime', 'maxOpenConns', 'maxIdleConns', 'connMaxIdleTime'];
const SETTINGS = ['dsn', 'tableNamePrefix', 'refreshInterval', ...POOL_SETTINGS];

const dsnOf = (text: string, ctx: Context) => parseDsn(ctx.placeholders(text)());

async function jsonReader(ctx: Context) {
  const reader = (await ctx.loadMap('adapters', { jsonc: {} })).get('jsonc');
  if (!reader) throw ctx.error('it needs the standard adapter jsonc');
  return reader;
}

/** What the settings file says. As in Go, the case of a name does not matter. */
function readSettings(file: Config, ctx: Context) {
  const source: Source = { dsn: '', table: 'CADDY_CONFIG', interval: 100 };
  const warnings = [];
  for (const [written, value] of Object.entries(file.json ?? {})) {
    const name = SETTINGS.find((each) => each.toLowerCase() === written.toLowerCase());
    // The line may well hold the password.
    const line = file.locate?.([written]);
    const at = line && { ...line, text: undefined };
    const refuse = (message: string, hint?: string) =>
      new ConfigError(message, { source: at, hint });
    if (!name) throw refuse(`unknown setting "${written}"`, didYouMean(written, SETTINGS));
    if (POOL_SETTINGS.includes(name)) {
      warnings.push({
        message: `${name} has no effect, because no connection is kept open`,
        source: at,
      });
    } else if (name === 'refreshInterval') {
      if (typeof value !== 'number' || value < 0.01 || value > 1e6)
        throw refuse(`${name} is a number of seconds, from 0.01 to 1000000`);
      source.interval = value;
    } else if (typeof value !== 'string') {
      throw refuse(`${name} must be text`);
    } else if (name === 'tableNamePrefix') {
      source.table = `${value}_CONFIG`;
    } else {
      source.dsn = value;
      try {
        const { idle } = dsnOf(value, ctx);
        warnings.push(
          ...idle.map((each) => ({ message: `${each} in the dsn has no effect`, source: at })),
        );
      } catch (error) {
        throw refuse(messageOf(error));
      }
    }
  }
  if (!source.dsn) throw new ConfigError('the settings for MySQL have no "dsn"');
  return { source, warnings };
}

async function configOf(rows: readonly Row[], source: Source, reader: ConfigAdapter) {
  const config = await assemble(rows, source.table, reader);
  const admin = Object(config.json.admin);
  const taken = ['load', 'load_delay'].find((name) => admin.config?.[name]);
  if (taken) {
    const at = config.locate(['admin', 'config', taken]);
    throw new ConfigError(`a config from MySQL cannot set admin.config.${taken}`, { source: at });
  }
  const load = { module: 'mysql', ...source, ...(!config.empty && { revision: revisionOf(rows) }) };
  config.json.admin = {
    ...admin,
    config: { ...admin.config, load, load_delay: `${source.interval}s` },
  };
  return config;
}

const adapter = defineModule({
  id: 'adapters.mysql',
  description: 'Reads the config from the table of MySQL or MariaDB that a JSON file names.',
  schema: field.object({}),
  async provision(_config, ctx) {
    const reader = await jsonReader(ctx);
    return {
      async adapt(text, file) {
        let settings: Config;
        try {
          settings = await reader.adapt(text, file);
        } catch (error) {
          if (error instanceof ConfigError && error.source)
            error.source = { ...error.source, text: undefined };
          throw error;
        }
        const { source, warnings } = readSettings(settings, ctx);
        const table = new Table(dsnOf(source.dsn, ctx), source.table);
        const rows = await table.rows().catch((cause: unknown) => {
          throw new ConfigError(messageOf(cause), { cause });
        });
        const config = await configOf(rows ?? [], source, reader);
        const nothing = {
          message: `the table ${table.name} ${rows ? 'holds no config' : 'does not exist'} yet`,
        };
        return {
          ...config,
          inputs: [file],
          warnings: [...warnings, ...config.warnings, ...(config.empty ? [nothing] : [])],
        };
      },
    };
  },
});

const loader = defineModule({
  id: 'config_loaders.mysql',
  description: 'Reads the config from MySQL again when it has changed. The adapter sets this up.',
  schema,
  async provision(source, ctx) {
    const reader = await jsonReader(ctx);
    const table = new Table(dsnOf(source.dsn, ctx), source.table);
    return {
      async start() {
        if (source.revision || !ctx.thread.isMain) return;
        try {
          if (!(await table.rows())) await table.create();
        } catch (error) {
          ctx.log.warn(`cannot create the table ${table.name}`, { error: messageOf(error) });
        }
      },
      async load() {
        const rows = await table.rows();
        if (!rows) throw new Error(`the table ${table.name} does not exist`);
        if (revisionOf(rows) === source.revision) return undefined;
        const config = await configOf(rows, source, reader);
        if (config.empty && !source.revision) return undefined;
        for (const { message, source: at } of config.warnings)
          ctx.log.warn(message, { row: at?.file });
        return config;
      },
    };
  },
});

export default definePlugin({ modules: [adapter, loader] });
