// The private registry.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import type { Server } from 'node:http';
import { createRequire } from 'node:module';
import path from 'node:path';
import { ConfigError, messageOf } from '../sdk/index.ts';
import { httpClient } from '../sdk/net/index.ts';
import { cached } from './cache.ts';
import { dataFolder } from './home.ts';
import type { Npm } from './npm.ts';

const VERDACCIO = 'verdaccio@6.10.4';
const HOST = '127.0.0.1';

export interface RegistryOptions {
  readonly port: number;
  /** Holds the packages and users. */
  readonly folder: string;
  /** Whether packages that it lacks are fetched from npm's configured registry. */
  readonly uplink: boolean;
  /** Names and scopes that are never fetched from there. */
  readonly private: readonly string[];
}

const tokenFile = (port: number | string) => path.join(dataFolder(), 'tokens', String(port));

/** The environment that lets npm publish to a registry that this user has started; else nothing. */
export async function ownCredentials(registry: string): Promise<NodeJS.ProcessEnv> {
  const url = URL.parse(registry);
  if (!url?.port || ![HOST, 'localhost'].includes(url.hostname) || !existsSync(tokenFile(url.port)))
    return {};
  return { [`npm_config_//${url.host}/:_authToken`]: await readFile(tokenFile(url.port), 'utf8') };
}

async function configFor({ folder, ...options }: RegistryOptions, npm: Npm) {
  const rule = { access: '$all', publish: '$authenticated', unpublish: '$authenticated' };
  const url =
    options.uplink && (await npm.run('cannot ask npm', ['config', 'get', 'registry'])).trim();
  // If npm is set to this very registry, asking it would go round in a circle.
  const uplinks =
    url && URL.parse(url)?.port !== String(options.port) ? { npm: { url } } : undefined;
  const patterns = options.private.map((name) => (/^@[^/]+$/.test(name) ? `${name}/*` : name));
  return {
    self_path: path.join(folder, 'config.yaml'),
    storage: path.join(folder, 'storage'),
    auth: { htpasswd: { file: path.join(folder, 'htpasswd'), algorithm: 'bcrypt' } },
    uplinks: uplinks ?? {},
    packages: {
      ...Object.fromEntries(patterns.map((pattern) => [pattern, rule])),
      '**': { ...rule, ...(uplinks && { proxy: 'npm' }) },
    },
    publish: { allow_offline: true },
    max_body_size: '100mb',
    log: { type: 'stdout', format: 'pretty', level: 'error' },
  };
}

/** Signs in a user of its own, so that `tsbuild publish` on this machine needs no login. */
async function signIn(url: string, folder: string): Promise<string> {
  const file = path.join(folder, 'password');
  if (!existsSync(file)) await writeFile(file, randomBytes(24).toString('hex'), { mode: 0o600 });
  const user = { name: 'tsbuild', password: await readFile(file, 'utf8') };
  const answer = await httpClient().request(`${url}/-/user/org.couchdb.user:${user.name}`, {
    method: 'PUT',
    headers: {
      'content-type': 'application/json',
      authorization: `Basic ${btoa(`${user.name}:${user.password}`)}`,
    },
    body: JSON.stringify(user),
  });
  const { token, error } = Object(JSON.parse(answer.text));
  if (!token) throw new ConfigError(`cannot sign in to the registry: ${error}`);
  return token;
}

/** Starts Verdaccio in this process, on loopback. It is installed into the cache on first use. */
export async function startRegistry(options: RegistryOptions, npm: Npm, onInstall: () => void) {
  const installed = await cached(VERDACCIO, async (folder) => {
    onInstall();
    await writeFile(path.join(folder, 'package.json'), '{}');
    await npm.runIn(folder, 'cannot install Verdaccio', ['install', '--prefer-offline', VERDACCIO]);
  });
  await mkdir(options.folder, { recursive: true, mode: 0o700 });
  const { runServer } = createRequire(path.join(installed, 'package.json'))('verdaccio');
  const server: Server = await runServer(await configFor(options, npm));
  await once(server.listen(options.port, HOST), 'listening').catch((error) => {
    throw new ConfigError(`cannot serve the registry: ${messageOf(error)}`, {
      hint: 'choose another with --port',
    });
  });
  const { port } = Object(server.address());
  const url = `http://${HOST}:${port}`;
  const stop = () => server.close().closeAllConnections();
  try {
    await mkdir(path.dirname(tokenFile(port)), { recursive: true, mode: 0o700 });
    await writeFile(tokenFile(port), await signIn(url, options.folder), { mode: 0o600 });
  } catch (error) {
    stop();
    throw error;
  }
  return {
    url,
    async [Symbol.asyncDispose]() {
      stop();
      await rm(tokenFile(port), { force: true });
    },
  };
}
