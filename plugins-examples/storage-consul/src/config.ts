import { readFile } from 'node:fs/promises';
import {
  field,
  messageOf,
  parseBoolean,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
} from 'tsddy/sdk';
import { tlsFromEnvironment } from 'tsddy/sdk/net';
import type { ClientSettings } from './client.ts';
import type { Sealing } from './envelope.ts';

const options = {
  address: field.string(
    "The agent's host and port, or URL. CONSUL_HTTP_ADDR or 127.0.0.1:8500 by default.",
  ),
  token: field.string(
    'The ACL token. From CONSUL_HTTP_TOKEN_FILE or CONSUL_HTTP_TOKEN by default.',
  ),
  timeout: { ...field.integer('Seconds to wait for an answer. 10 by default.'), minimum: 0 },
  prefix: field.string('What every key begins with. `caddytls` by default.'),
  value_prefix: field.string('What every value begins with. `caddy-storage-consul` by default.'),
  aes_key: {
    type: ['string', 'null'],
    description:
      'Encrypts the values: 16, 24 or 32 bytes, in JSON as base64. A public key by default.',
  },
  tls_enabled: field.boolean('Connects with TLS.'),
  tls_insecure: field.boolean("Does not verify the agent's certificate."),
  lock_timeout: field.duration('The TTL of the session that holds a lock. 10s by default.'),
} as const;

const leftover = {
  type: 'null',
  description: "Has no effect. Caddy's adapter writes it.",
} as const;

export const schema = field.object({ ...options, Storage: leftover, ConsulClient: leftover });

export type ConsulConfig = ConfigOf<typeof schema>;

/** It stands in the README of Caddy's module, whose data opens with no other. */
const PUBLIC_KEY = 'consultls-1234567890-caddytls-32';
const KEY_LENGTHS = [16, 24, 32];
const PLACEHOLDER = /\{(env|file)\.[^{}]+\}/;

/** `consul { … }`. As in Caddy, an empty value leaves the default. */
export function parseConsul(line: CaddyfileLine): ConsulConfig {
  const readSwitch =
    (name: 'tls_enabled' | 'tls_insecure') => (each: CaddyfileLine, config: ConsulConfig) => {
      const text = each.optionalArg() ?? 'true';
      config[name] = parseBoolean(text || 'false');
      if (config[name] === undefined) throw each.error(`"${text}" is neither true nor false`);
    };
  const config = line.options(field.object(options), {
    tls_enabled: readSwitch('tls_enabled'),
    tls_insecure: readSwitch('tls_insecure'),
    aes_key(each, into) {
      const text = each.arg('key');
      if (!text || PLACEHOLDER.test(text)) into.aes_key = text;
      else if (KEY_LENGTHS.includes(Buffer.byteLength(text)))
        into.aes_key = Buffer.from(text).toString('base64');
      else throw each.error('the key needs 16, 24 or 32 characters');
    },
  });
  for (const name of ['address', 'token', 'prefix', 'value_prefix', 'aes_key'] as const) {
    if (config[name] === '') delete config[name];
  }
  return config;
}

const expand = (text: string | undefined, ctx: Context) =>
  ctx
    .placeholders(text ?? '', { unknown: 'empty' })()
    .trim();

/** Undefined for no encryption, which only JSON can ask for. */
function keyOf({ aes_key: written = PUBLIC_KEY }: ConsulConfig, ctx: Context): Buffer | undefined {
  const variable = process.env.CADDY_CLUSTERING_CONSUL_AESKEY;
  if (!variable && !written) return undefined;
  const text = variable || written || '';
  let key = Buffer.from(text, 'base64');
  if (!variable && PLACEHOLDER.test(text)) key = Buffer.from(expand(text, ctx));
  else if (variable || key.toString('base64') !== text || !KEY_LENGTHS.includes(key.length))
    key = Buffer.from(text);
  if (!KEY_LENGTHS.includes(key.length)) {
    const name = variable ? 'CADDY_CLUSTERING_CONSUL_AESKEY' : 'the key';
    throw ctx.error(`${name} needs 16, 24 or 32 bytes, and has ${key.length}`, 'aes_key');
  }
  if (key.toString() === PUBLIC_KEY) {
    ctx.warn('the default aes_key is public, so whoever can read Consul can read the private keys');
  }
  return key;
}

export function sealingOf(config: ConsulConfig, ctx: Context): Sealing {
  const marker = process.env.CADDY_CLUSTERING_CONSUL_VALUEPREFIX || config.value_prefix;
  return { key: keyOf(config, ctx), marker: Buffer.from(marker ?? 'caddy-storage-consul') };
}

export function prefixOf({ prefix: written = 'caddytls' }: ConsulConfig, ctx: Context): string[] {
  const text = process.env.CADDY_CLUSTERING_CONSUL_PREFIX || expand(written, ctx);
  const parts = text.split('/').filter(Boolean);
  if (parts.length === 0) throw ctx.error('the prefix is empty', 'prefix');
  if (parts.some((part) => /^\.\.?$/.test(part)))
    throw ctx.error('a prefix has no . or ..', 'prefix');
  return parts;
}

/** A token from a file is read for each request. While the file is being replaced, the last one stays. */
export function tokenSource(config: ConsulConfig, ctx: Context): () => Promise<string | undefined> {
  const { CONSUL_HTTP_TOKEN_FILE: file, CONSUL_HTTP_TOKEN: variable } = process.env;
  let last: string | undefined;
  return async () => {
    if (config.token) return (last = expand(config.token, ctx) || last);
    if (!file) return variable || undefined;
    try {
      return (last = (await readFile(file, 'utf8')).trim() || last);
    } catch (cause) {
      if (last) return last;
      throw new Error(`cannot read CONSUL_HTTP_TOKEN_FILE: ${messageOf(cause)}`, { cause });
    }
  };
}

export async function clientSettings(config: ConsulConfig, ctx: Context): Promise<ClientSettings> {
  const { env } = process;
  const address = expand(config.address, ctx) || env.CONSUL_HTTP_ADDR || '127.0.0.1:8500';
  const socketPath = /^unix:?\/(?:\/(?=\/))?(.+)/.exec(address)?.[1];
  const isSecure =
    address.startsWith('https://') || config.tls_enabled || parseBoolean(env.CONSUL_HTTP_SSL ?? '');
  const host = socketPath
    ? 'localhost'
    : address.replace(/^https?:\/\/|^tcp\//, '').replace(/^:/, '127.0.0.1:');
  const url = host.includes('://') ? null : URL.parse(`${isSecure ? 'https' : 'http'}://${host}`);
  if (!url) throw ctx.error('the address is neither host:port nor an HTTP URL', 'address');
  const insecureSkipVerify =
    config.tls_insecure || parseBoolean(env.CONSUL_HTTP_SSL_VERIFY ?? '') === false;
  const login = env.CONSUL_HTTP_AUTH;
  return {
    url: url.href.replace(/\/+$/, ''),
    socketPath,
    timeout: (config.timeout || 10) * 1000,
    tls: { ...(await tlsFromEnvironment('CONSUL')), insecureSkipVerify },
    headers: {
      authorization: login ? `Basic ${Buffer.from(login).toString('base64')}` : undefined,
      'x-consul-namespace': env.CONSUL_NAMESPACE || undefined,
      'x-consul-partition': env.CONSUL_PARTITION || undefined,
    },
  };
}
