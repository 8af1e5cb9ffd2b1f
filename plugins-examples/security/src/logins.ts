// Checks passwords and codes. It lives on the main thread, so its limits hold for all workers.
import { WorkQueue, type Context, type PasswordHash } from 'tsddy/sdk';
import { Attempts } from './attempts.ts';
import type { StoreConfig } from './config.ts';
import { deriveKey, loadSecret } from './keys.ts';
import { LocalStore, type Account, type User } from './local-store.ts';
import type { Claims } from './rules.ts';
import { digest, sweepEndedSessions } from './sessions.ts';
import { totpOf, totpToken, type MfaToken } from './users-file.ts';

/** A browser that a user has signed in with. */
export interface Device {
  readonly id: string;
  /** With its version, so that who once knew the password has no extra guesses at the next. */
  readonly account: Account;
}

export interface PasswordLogin {
  readonly store: string;
  readonly login: string;
  readonly password: string;
  readonly network: string;
  readonly device: Device | undefined;
}

/** A login whose password was right, and that waits for a code. */
export interface HalfLogin {
  readonly account: Account;
  readonly since: number;
  /** The secret that the user is being asked to set up, if they have none. */
  readonly newSecret?: string;
}

export type Verdict =
  | { outcome: 'right'; account: Account; claims: Claims; hasTotp: boolean }
  | { outcome: 'wrong'; reason?: string }
  | { outcome: 'wait'; milliseconds: number }
  | { outcome: 'expired' };

/** What the storage keeps of one user's codes, so that it holds on all servers. */
interface CodeHistory {
  /** The end of the time step of the last code that was taken. */
  usedUntil: number;
  passedAt: number;
  failures: number;
  failedAt: number;
  /** The account's version that the failures belong to. A new password starts afresh. */
  version?: string;
}

const FREE_CODES = 5;
const HOUR_MS = 3_600_000;

const right = ({ account, claims, totpTokens }: User): Verdict => ({
  outcome: 'right',
  account,
  claims,
  hasTotp: totpTokens.length > 0,
});

/** The end of the time step that a code is for, if that is now or next to it, and unused. */
async function stepOf(code: string, tokens: readonly MfaToken[], usedUntil: number) {
  if (!/^\d{4,8}$/.test(code)) return undefined;
  for (const token of tokens) {
    const totp = await totpOf(token);
    const timestamp = Date.now();
    const delta = totp.validate({ token: code, timestamp, window: 1 });
    if (delta === null) continue;
    const start = (totp.counter({ timestamp }) + delta) * totp.period * 1000;
    if (start >= usedUntil) return start + totp.period * 1000;
  }
  return undefined;
}

export class Logins {
  readonly #ctx: Context;
  readonly #bcrypt: PasswordHash;
  readonly #stores: Map<string, LocalStore>;
  readonly #attempts: Attempts;
  readonly #passwords = new WorkQueue<Verdict>({ what: 'password checks', concurrency: 2 });
  readonly #codes = new WorkQueue<Verdict>({ what: 'code checks', concurrency: 1 });
  #secret?: Promise<Uint8Array>;
  #sweeper?: NodeJS.Timeout;

  constructor(stores: readonly StoreConfig[], bcrypt: PasswordHash, ctx: Context) {
    this.#ctx = ctx;
    this.#bcrypt = bcrypt;
    this.#stores = new Map(stores.map((store) => [store.name, new LocalStore(store, bcrypt)]));
    this.#attempts = ctx.pool('attempts', () => new Attempts());
  }

  async start(): Promise<void> {
    for (const store of this.#stores.values()) await store.start(await this.secret());
  }

  activate(): void {
    const { storage, log } = this.#ctx;
    const sweep = () =>
      sweepEndedSessions(storage).catch((error) =>
        log.warn('could not sweep ended sessions', { error }),
      );
    void sweep();
    this.#sweeper = setInterval(sweep, HOUR_MS).unref();
  }

  stop(): void {
    clearInterval(this.#sweeper);
  }

  secret(): Promise<Uint8Array> {
    return (this.#secret ??= loadSecret(this.#ctx.storage, this.#ctx.signal));
  }

  async isCurrent(account: Account): Promise<boolean> {
    return (await this.#stores.get(account.store)?.current(account)) !== undefined;
  }

  async isMistakable(store: string, claims: Claims): Promise<boolean> {
    return (await this.#stores.get(store)?.isMistakable(claims)) ?? false;
  }

  async checkPassword({
    store,
    password,
    network,
    device,
    login: typed,
  }: PasswordLogin): Promise<Verdict> {
    const login = typed.trim().toLowerCase();
    const decoyKey = deriveKey(await this.secret(), 'decoy');
    const { user, hash } = (await this.#stores.get(store)?.find(login, decoyKey)) ?? {};
    const isOwn = device && digest(device.account) === digest(user?.account);
    const attempt = {
      store,
      login,
      network,
      isUser: !!user,
      device: isOwn ? device.id : undefined,
    };
    const refusal = (): Verdict | undefined => {
      const milliseconds = this.#attempts.wait(attempt);
      return milliseconds > 0 ? { outcome: 'wait', milliseconds } : undefined;
    };
    const compare = async (): Promise<Verdict> => {
      const takeBack = this.#attempts.count(attempt);
      const fits = hash !== undefined && (await this.#bcrypt.compare(hash, Buffer.from(password)));
      if (!fits || !user) return { outcome: 'wrong' };
      if (user.obstacle) return { outcome: 'wrong', reason: user.obstacle };
      takeBack();
      return right(user);
    };
    // Asked again at its turn, since attempts that were sent together have all passed by now.
    return (
      refusal() ?? this.#passwords.run(async () => refusal() ?? compare(), { client: [network] })
    );
  }

  checkCode(login: HalfLogin, code: string): Promise<Verdict> {
    const { store, username } = login.account;
    const name = digest(store, username.toLowerCase());
    const check = async () => {
      const signal = AbortSignal.timeout(10_000);
      const lock = await this.#ctx.storage.lock(`security_totp_${name}`, { signal });
      try {
        return await this.#checkCode(login, code, `security/totp/${name}`);
      } finally {
        await lock.release();
      }
    };
    return this.#codes.run(check, { client: [name] });
  }

  async #checkCode(
    { account, since, newSecret }: HalfLogin,
    code: string,
    key: string,
  ): Promise<Verdict> {
    const { storage } = this.#ctx;
    const store = this.#stores.get(account.store);
    const user = await store?.current(account);
    const stored = await storage.load(key);
    const history: CodeHistory = stored
      ? JSON.parse(Buffer.from(stored).toString())
      : { usedUntil: 0, passedAt: 0, failures: 0, failedAt: 0 };
    if (!store || !user || since <= history.passedAt) return { outcome: 'expired' };
    if (newSecret && user.totpTokens.length > 0) return { outcome: 'expired' };

    const failures = history.version === account.version ? history.failures : 0;
    const pause =
      failures < FREE_CODES ? 0 : Math.min(60_000 * 2 ** (failures - FREE_CODES), 24 * HOUR_MS);
    const milliseconds = history.failedAt + pause - Date.now();
    if (pause > 0 && milliseconds > 0) return { outcome: 'wait', milliseconds };

    // The failure is stored first, so that a storage that cannot be written gives no free guesses.
    const save = (changes: Partial<CodeHistory>) =>
      storage.store(key, Buffer.from(JSON.stringify({ ...history, ...changes })));
    await save({ failures: failures + 1, failedAt: Date.now(), version: account.version });
    const usedUntil = newSecret
      ? await stepOf(code, [totpToken(newSecret)], 0)
      : await stepOf(code, user.totpTokens, history.usedUntil);
    if (usedUntil === undefined) return { outcome: 'wrong' };
    await save({ usedUntil, passedAt: Date.now(), failures: 0 });
    return right(newSecret ? { ...user, account: await store.enrol(account, newSecret) } : user);
  }
}
