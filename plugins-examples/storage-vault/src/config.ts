// Two Caddy modules go by the name `storage.vault`, each with options and a layout of its own. This
// one takes both: `secrets_path` is what the second requires and the first does not know.
import {
  field,
  messageOf,
  parseBoolean,
  parseDuration,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
} from 'tsddy/sdk';
import { parseHttpUrl, tlsFromEnvironment } from 'tsddy/sdk/net';
import type { ClientSettings } from './client.ts';

const seconds = (description: string) =>
  ({ type: ['integer', 'string', 'null'], minimum: 0, description }) as const;

export const schema = field.object({
  addresses: field.strings('The URLs of the servers of one cluster. VAULT_ADDR by default.'),
  address: field.string('One more such URL.'),
  token: field.string('The token. VAULT_TOKEN by default.'),
  token_path: field.string('A file with the token, which is read again for each request.'),
  approle_role_id: field.string('Logs in with AppRole, as this role.'),
  approle_secret_id: field.string("That role's secret ID."),
  approle_login_path: field.string('Where to log in. auth/approle/login by default.'),
  approle_logout_path: field.string('Where to log out. auth/token/revoke-self by default.'),
  secrets_mount_path: field.string('The mount of KV version 2. `kv` by default.'),
  secrets_path_prefix: field.string('The folder in that mount. `caddy` by default.'),
  secrets_path: field.string("The mount, for the layout of mywordpress-io's Caddy module."),
  path_prefix: field.string('With `secrets_path`, the folder in it. None by default.'),
  insecure_skip_verify: field.boolean("Does not verify the server's certificate."),
  max_retries: {
    ...field.integer('How often a request is repeated when no server answers. 3 by default.'),
    minimum: 0,
  },
  lock_timeout: seconds(
    'How long a lock outlives its holder: seconds, or a duration. 10 by default.',
  ),
  lock_check_interval: seconds('The pause between tries for a lock, likewise. 500ms by default.'),
  lock_polling_interval: seconds('Another name for `lock_check_interval`.'),
});

export type VaultConfig = ConfigOf<typeof schema>;

/** `vault [address] { … }` */
export function parseVault(line: CaddyfileLine): VaultConfig {
  const address = line.optionalArg();
  return line.options(
    schema,
    {
      addresses(each, config) {
        const listed = [each.arg('address'), ...each.args()].flatMap((text) => text.split(','));
        config.addresses = [...(config.addresses ?? []), ...listed.filter(Boolean)];
      },
    },
    address ? { address } : {},
  );
}

/** Where values and locks are, and what they look like. */
export interface Layout {
  readonly mount: string;
  readonly prefix: string;
  /** `flat` is gerolf-vent's, and `nested` is mywordpress-io's, whose paths are in lower case. */
  readonly format: 'flat' | 'nested';
}

export const expand = (text: string | undefined, ctx: Context): string =>
  ctx
    .placeholders(text ?? '', { unknown: 'empty' })()
    .trim();

export function layoutOf(config: VaultConfig, ctx: Context): Layout {
  function pathOf(name: keyof VaultConfig & `${string}path${string}`, fallback: string): string {
    const written = config[name] ?? fallback;
    const parts = expand(written, ctx).split('/').filter(Boolean);
    if (parts.some((part) => /^\.\.?$/.test(part))) throw ctx.error('a path has no . or ..', name);
    const isNeeded = !name.endsWith('prefix') || /[^/]/.test(written);
    if (isNeeded && parts.length === 0) throw ctx.error('the path is empty', name);
    return parts.join('/');
  }
  if (config.secrets_path === undefined) {
    if (config.path_prefix) throw ctx.error('path_prefix needs secrets_path', 'path_prefix');
    const mount = pathOf('secrets_mount_path', 'kv');
    return { mount, prefix: pathOf('secrets_path_prefix', 'caddy'), format: 'flat' };
  }
  for (const name of ['secrets_mount_path', 'secrets_path_prefix'] as const) {
    if (config[name]) throw ctx.error(`${name} does not go with secrets_path`, name);
  }
  const [mount, prefix] = [pathOf('secrets_path', ''), pathOf('path_prefix', '')];
  return { mount: mount.toLowerCase(), prefix: prefix.toLowerCase(), format: 'nested' };
}

const milliseconds = (value: string | number | null | undefined) =>
  /^\d+$/.test(String(value)) ? Number(value) * 1000 : Math.ceil(parseDuration(value ?? 0));

/** An option for locks in milliseconds; undefined if it is absent or zero. */
export function timeOf(
  config: VaultConfig,
  name: keyof VaultConfig & `lock_${string}`,
  ctx: Context,
) {
  try {
    const time = milliseconds(config[name]);
    if (time < 0) throw new Error('it cannot be negative');
    return time || undefined;
  } catch (error) {
    throw ctx.error(messageOf(error), name);
  }
}

export async function clientSettings(config: VaultConfig, ctx: Context): Promise<ClientSettings> {
  const { env } = process;
  const written = [...(config.addresses ?? []), ...(config.address ? [config.address] : [])];
  const texts = written.length > 0 ? written.map((each) => expand(each, ctx)) : [env.VAULT_ADDR];
  const addresses = texts.map((text) => {
    if (!text) throw ctx.error('the address of Vault is missing; set addresses');
    try {
      return parseHttpUrl(text).href.replace(/\/+$/, '');
    } catch (error) {
      throw ctx.error(messageOf(error), config.addresses ? 'addresses' : 'address');
    }
  });
  const insecureSkipVerify =
    config.insecure_skip_verify || parseBoolean(env.VAULT_SKIP_VERIFY ?? '');
  return {
    addresses,
    retries: config.max_retries ?? 3,
    timeout: milliseconds(env.VAULT_CLIENT_TIMEOUT || 10),
    namespace: env.VAULT_NAMESPACE || undefined,
    tls: { ...(await tlsFromEnvironment('VAULT')), insecureSkipVerify },
  };
}
