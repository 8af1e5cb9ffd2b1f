import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, type Context, type Logger } from 'tsddy/sdk';
import { refusal, type VaultClient } from './client.ts';
import { expand, type VaultConfig } from './config.ts';

/** Gives the token. If Vault has just `refused` one, it gives another where it can get one. */
export type TokenSource = (refused?: string) => Promise<string>;

const SHORTEST_CHECK = 250;
const LONGEST_CHECK = 60_000;
const CHECK_AFTER_FAILURE = 5000;

/** Keeps the last token while its file is being replaced. */
function readEachTime(read: () => Promise<string> | string, what: string): TokenSource {
  let last: string | undefined;
  return async () => {
    try {
      const [token = ''] = (await read()).trim().split(/\s*\n/);
      if (!/^[!-~]+$/.test(token)) throw new Error('it holds no token');
      return (last = token);
    } catch (error) {
      if (last) return last;
      throw new Error(`cannot read ${what}: ${messageOf(error)}`, { cause: error });
    }
  };
}

interface AppRole {
  readonly loginPath: string;
  readonly logoutPath: string;
  readonly credentials: { role_id: string; secret_id: string };
}

/** One login for all threads and over reloads, since a secret ID may be good for only one. */
class AppRoleSession {
  readonly #client: VaultClient;
  readonly #role: AppRole;
  #token: string | undefined;
  #loggingIn: Promise<string> | undefined;

  constructor(client: VaultClient, role: AppRole) {
    this.#client = client;
    this.#role = role;
  }

  async token(refused?: string): Promise<string> {
    if (this.#token && this.#token !== refused) return this.#token;
    return (this.#loggingIn ??= this.#logIn().finally(() => (this.#loggingIn = undefined)));
  }

  async #logIn(): Promise<string> {
    const token = this.#token;
    // A token that is still good was refused by its policy, and a new one would be too.
    const check = token && (await this.#client.send('GET', 'auth/token/lookup-self', { token }));
    if (check && check.status === 200) return token;
    const { loginPath, credentials } = this.#role;
    const answer = await this.#client.send('POST', loginPath, { body: credentials });
    if (!answer.auth) throw refusal('log in with AppRole', answer);
    return (this.#token = answer.auth.client_token);
  }

  async logOut(log: Logger): Promise<void> {
    const token = this.#token;
    if (!token) return;
    try {
      const answer = await this.#client.send('POST', this.#role.logoutPath, { token, retries: 0 });
      if (answer.status >= 300) throw refusal('log out', answer);
    } catch (error) {
      log.warn('cannot revoke the token, which is left to expire', { error });
    }
  }
}

/** `key` stands for the servers that `client` speaks to. For the main thread. */
export function tokenSource(
  config: VaultConfig,
  client: VaultClient,
  key: string,
  ctx: Context,
): TokenSource {
  const given = (['token', 'token_path', 'approle_role_id'] as const).filter(
    (name) => config[name],
  );
  for (const name of given.slice(1))
    ctx.warn(`${name} is not used, because ${given[0]} is set`, name);
  if (config.token) return readEachTime(() => expand(config.token, ctx), 'the token');
  if (config.token_path) {
    const file = expand(config.token_path, ctx);
    return readEachTime(() => readFile(file, 'utf8'), 'token_path');
  }
  if (!config.approle_role_id) {
    if (config.approle_secret_id) throw ctx.error('it needs approle_role_id', 'approle_secret_id');
    const token = process.env.VAULT_TOKEN;
    if (!token)
      throw ctx.error('set token, token_path, approle_role_id, or the variable VAULT_TOKEN');
    return readEachTime(() => token, 'VAULT_TOKEN');
  }
  const role = {
    loginPath: expand(config.approle_login_path, ctx) || 'auth/approle/login',
    logoutPath: expand(config.approle_logout_path, ctx) || 'auth/token/revoke-self',
    credentials: {
      role_id: expand(config.approle_role_id, ctx),
      secret_id: expand(config.approle_secret_id, ctx),
    },
  };
  const { log } = ctx;
  const session = ctx.pool(
    key + JSON.stringify(role),
    () => new AppRoleSession(client, role),
    (each) => each.logOut(log),
  );
  return (refused) => session.token(refused);
}

/** Renews the token once a third of its time has passed, until `ctx` ends. */
export async function keepRenewing(source: TokenSource, client: VaultClient, ctx: Context) {
  type Details = { ttl: number; creation_ttl: number; renewable?: boolean };
  async function check(): Promise<number> {
    const token = await source();
    const { data } = await client.send<Details>('GET', 'auth/token/lookup-self', { token });
    // It never expires, or may not ask.
    if (!data?.creation_ttl) return LONGEST_CHECK;
    if (data.renewable && data.ttl <= (data.creation_ttl * 2) / 3) {
      const answer = await client.send('POST', 'auth/token/renew-self', { token });
      if (!answer.auth) throw refusal('renew the token', answer);
    }
    return (data.creation_ttl * 1000) / 6;
  }
  const { signal, log } = ctx;
  for (let isFailing = false; !signal.aborted;) {
    let pause = CHECK_AFTER_FAILURE;
    try {
      pause = Math.min(Math.max(await check(), SHORTEST_CHECK), LONGEST_CHECK);
      isFailing = false;
    } catch (error) {
      if (!isFailing && !signal.aborted) log.warn('cannot renew the token', { error });
      isFailing = true;
    }
    await sleep(pause, undefined, { signal, ref: false }).catch(() => {});
  }
}
