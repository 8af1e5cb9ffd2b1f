// How the rows of the table become one config, and how a value of that finds its row again.
import { createHash } from 'node:crypto';
import {
  ConfigError,
  didYouMean,
  type Config,
  type ConfigAdapter,
  type ConfigPath,
} from 'tsddy/sdk';
import type { Row } from './table.ts';

type Json = Record<string, unknown>;

const SECTIONS = ['admin', 'logging', 'storage', 'apps'];
const SINGLE_KEYS = ['version', 'config', ...SECTIONS.map((name) => `config.${name}`)];
const ROUTES_KEY = /^config\.apps\.http\.servers\.(.+)\.routes$/;
/** Here a section's row adds to the members below each of its own, where others replace them whole. */
const MERGED_LEVELS: Readonly<Record<string, number>> = { admin: Infinity, logging: 2, apps: 1 };

const isObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Changes when the config is to be loaded again: with the row `version`, or else with any row. */
export function revisionOf(rows: readonly Row[]): string {
  const version = rows.find(({ key }) => key === 'version');
  return createHash('sha256')
    .update(JSON.stringify(version?.value ?? rows))
    .digest('hex')
    .slice(0, 16);
}

/** `reader` is the JSON adapter. The result is `empty` if no row holds any config. */
export async function assemble(rows: readonly Row[], table: string, reader: ConfigAdapter) {
  const json: Json = {};
  const warnings: NonNullable<Config['warnings']>[number][] = [];
  /** Which row has put what where. A later one covers an earlier one. */
  const origins: { path: ConfigPath; start: number; row: Row; part: Config }[] = [];
  const nameOf = ({ id, key }: Row) => `${table}[id=${id}, key=${key}]`;
  const startOf = (row: Row) => ({ file: nameOf(row), line: 1 });
  const read = async (row: Row) => reader.adapt(row.value, nameOf(row));

  async function apply(key: string, path: readonly string[], levels: number): Promise<void> {
    const row = rows.find((each) => each.key === key);
    if (!row?.value.trim()) return;
    const part = await read(row);
    if (part.json === null) return;
    const merge = (old: unknown, value: unknown, at: ConfigPath): unknown => {
      if (!isObject(old) || !isObject(value) || at.length - path.length >= levels) {
        origins.push({ path: at, start: path.length, row, part });
        return value;
      }
      const merged = Object.entries(value).map(([name, each]) => [
        name,
        merge(old[name], each, [...at, name]),
      ]);
      return { ...old, ...Object.fromEntries(merged) };
    };
    const [section] = path;
    if (section) json[section] = merge(json[section], part.json, path);
    else Object.assign(json, merge(undefined, part.json, path));
  }

  async function addRoute(row: Row, name: string): Promise<void> {
    const { servers } = Object(Object(json.apps).http);
    const server = isObject(servers) && Object.hasOwn(servers, name) && servers[name];
    if (!isObject(server)) {
      warnings.push({
        message: `this route is not used, because there is no server ${name}`,
        source: startOf(row),
      });
      return;
    }
    const part = await read(row);
    const routes = (server.routes ??= []);
    if (!isObject(part.json))
      throw new ConfigError('the row holds no route', { source: startOf(row) });
    if (!Array.isArray(routes))
      throw new ConfigError(`the routes of ${name} are no list`, { source: startOf(row) });
    const path = ['apps', 'http', 'servers', name, 'routes', routes.push(part.json) - 1];
    origins.push({ path, start: path.length, row, part });
  }

  await apply('config', [], 0);
  for (const name of SECTIONS) await apply(`config.${name}`, [name], MERGED_LEVELS[name] ?? 0);
  for (const row of rows) {
    const server = ROUTES_KEY.exec(row.key)?.[1];
    if (server) await addRoute(row, server);
    else if (!SINGLE_KEYS.includes(row.key)) {
      const hint = didYouMean(row.key, SINGLE_KEYS) ?? `the keys are ${SINGLE_KEYS.join(', ')}`;
      warnings.push({ message: `this row is not used; ${hint}`, source: startOf(row) });
    }
  }
  return {
    json,
    warnings,
    empty: origins.length === 0,
    locate(wanted: ConfigPath) {
      const origin = origins.findLast(({ path }) =>
        path.every((step, i) => String(step) === String(wanted[i])),
      );
      return origin && (origin.part.locate?.(wanted.slice(origin.start)) ?? startOf(origin.row));
    },
  } satisfies Config;
}
