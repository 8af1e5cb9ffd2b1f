import { createReadStream, existsSync } from 'node:fs';
import path from 'node:path';
import {
  ConfigError,
  decodeText,
  messageOf,
  type Config,
  type ConfigFlags,
  type Context,
} from '../../../sdk/index.ts';
import { parseEnvFile } from './env-file.ts';

const LARGEST_FILE = 100 * 2 ** 20;
const DEFAULT_FILE = 'Caddyfile';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
};

const nameOf = (file: string) => (file === '-' ? 'stdin' : file);

/** The text of a file, or of standard input for `-`. */
export async function readText(file: string): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      size += chunk.length;
      if (size > LARGEST_FILE) throw new Error('it is larger than the limit of 100 MiB');
      chunks.push(chunk);
    }
  } catch (cause) {
    const reason = REASONS[Object(cause).code] ?? messageOf(cause);
    throw new ConfigError(`cannot read ${nameOf(file)}: ${reason}`, { cause });
  }
  return decodeText(Buffer.concat(chunks), nameOf(file));
}

/** As in Caddy, a variable that is already set keeps its value, and commas separate files too. */
export async function loadEnvFiles({ envfile = [] }: ConfigFlags): Promise<void> {
  for (const file of envfile.flatMap((each) => (existsSync(each) ? each : each.split(',')))) {
    for (const [key, value] of parseEnvFile(await readText(file), file)) process.env[key] ??= value;
  }
}

/** The file that the flags name, or else the Caddyfile of the current folder, if there is one. */
export function findConfigFile({ config }: ConfigFlags): string | undefined {
  return config || (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
}

/** The adapter that a file's name stands for. */
async function adapterFor(file: string, ctx: Context): Promise<string | undefined> {
  const name = path.basename(file).toLowerCase();
  if (name === 'caddyfile' || name.endsWith('.caddyfile')) return 'caddyfile';
  const names = [...ctx.host.modules.keys()].flatMap((id) => /^adapters\.(.+)/.exec(id)?.[1] ?? []);
  const adapters = await ctx.loadMap('adapters', Object.fromEntries(names.map((n) => [n, {}])));
  for (const [adapter, { extensions = [] }] of adapters) {
    if (extensions.some((ending) => name.endsWith(ending))) return adapter;
  }
  return name.startsWith('caddyfile') ? 'caddyfile' : undefined;
}

/** Reads and adapts the config file. `fallback` is the adapter where neither flag nor name gives one. */
export async function adaptFile(flags: ConfigFlags, ctx: Context, fallback = 'json') {
  const file = findConfigFile(flags);
  if (!file) {
    const hint = 'name one with --config, or put a Caddyfile in this folder';
    throw new ConfigError('there is no config file', { hint });
  }
  const text = await readText(file);
  const chosen = flags.adapter || (await adapterFor(file, ctx));
  try {
    return await ctx.host.adapt(chosen ?? fallback, text, nameOf(file), { allowCode: true });
  } catch (error) {
    if (!chosen && error instanceof ConfigError) {
      error.hint ??= `it was read as ${fallback}, and --adapter names another format`;
    }
    throw error;
  }
}

export function logWarnings({ warnings = [], adapter }: Config, { log }: Context): void {
  for (const { message, source } of warnings) {
    log.warn(message, { adapter, file: source?.file, line: source?.line });
  }
}

export async function readConfig(flags: ConfigFlags, ctx: Context, fallback?: string) {
  await loadEnvFiles(flags);
  const config = await adaptFile(flags, ctx, fallback);
  logWarnings(config, ctx);
  return config;
}
