import { createHmac } from 'node:crypto';
import type { PasswordHash } from 'tsddy/sdk';
import type { StaticUser, StoreConfig } from './config.ts';
import { deriveKey } from './keys.ts';
import { textsOf, type Claims } from './rules.ts';
import { digest } from './sessions.ts';
import {
  changeUsers,
  findUser,
  isActive,
  markChanged,
  newUser,
  readUsers,
  roleNames,
  statIfThere,
  totpToken,
  type MfaToken,
  type UserRecord,
} from './users-file.ts';

/** Names a local user as they were at one moment. Tokens carry it in the claim `account`. */
export interface Account {
  readonly store: string;
  readonly username: string;
  readonly version: string;
}

export interface User {
  readonly account: Account;
  readonly claims: Claims;
  readonly hash: string;
  readonly totpTokens: readonly MfaToken[];
  /** Why the user may not sign in even with the right password. */
  readonly obstacle: string | undefined;
}

/** The hash in `bcrypt:COST:HASH`; undefined for a plain password. */
export const hashIn = (password: string) => /^bcrypt:\d+:(.*)$/s.exec(password)?.[1];

interface ConfiguredUser extends StaticUser {
  readonly hash: string | undefined;
  /** Changes with anything that the config says of the user. */
  readonly stamp: string;
}

/** An edit by hand counts no revision, so what it may change is part of it. */
const versionOf = (
  { id, revision, passwords, mfa_tokens, roles, name, email_address }: Partial<UserRecord> = {},
  configured: ConfiguredUser | undefined,
) =>
  digest(id, revision, passwords, mfa_tokens, roles, name, email_address, configured?.stamp).slice(
    0,
    12,
  );

/** The users as of one reading of the file. Names and addresses are in lower case. */
interface Directory {
  readonly records: Map<string, UserRecord>;
  /** The name that each name and address stands for. */
  readonly logins: Map<string, string>;
  readonly names: readonly string[];
}

function obstacleOf({ disabled, lockout, auth_challenge_rules, mfa_tokens }: UserRecord) {
  if (disabled) return 'the user is disabled';
  if (lockout?.enabled && !(Date.parse(lockout.end_time ?? '') < Date.now()))
    return 'the user is locked out';
  if (auth_challenge_rules?.length) return 'auth_challenge_rules are not supported';
  const factors = mfa_tokens?.filter(isActive) ?? [];
  if (factors.length > 0 && !factors.some(({ type }) => type === 'totp')) {
    return 'the user has a second factor that is not TOTP';
  }
  return undefined;
}

/** The users of a file and of the config. The file is read again whenever it has changed. */
export class LocalStore {
  readonly #config: StoreConfig;
  readonly #bcrypt: PasswordHash;
  readonly #configured = new Map<string, ConfiguredUser>();
  #file?: { stamp: string; directory: Promise<Directory> };

  constructor(config: StoreConfig, bcrypt: PasswordHash) {
    this.#config = config;
    this.#bcrypt = bcrypt;
  }

  /** Plain passwords are hashed too, so that all take as long to check. */
  async start(secret: Uint8Array): Promise<void> {
    for (const user of this.#config.params.users ?? []) {
      const hash = hashIn(user.password) ?? (await this.#bcrypt.hash?.(Buffer.from(user.password)));
      // Tokens show the version, so without the secret their readers could test guesses against it.
      const password = hashIn(user.password) ?? deriveKey(secret, 'password', user.password);
      const stamp = digest(
        password,
        user.password_overwrite_enabled,
        user.name,
        user.email_address,
        user.roles,
      );
      this.#configured.set(user.username.toLowerCase(), { ...user, hash, stamp });
    }
  }

  async #directory(): Promise<Directory> {
    const info = await statIfThere(this.#config.params.path);
    const stamp = [info?.ino, info?.ctimeMs, info?.size].join();
    if (this.#file?.stamp !== stamp) {
      this.#file = { stamp, directory: this.#read() };
      this.#file.directory.catch(() => (this.#file = undefined));
    }
    return this.#file.directory;
  }

  async #read(): Promise<Directory> {
    const { users } = await readUsers(this.#config.params.path);
    const records = new Map(users.toReversed().map((user) => [user.username.toLowerCase(), user]));
    const logins = new Map<string, string>();
    const names = [];
    for (const name of new Set([...records.keys(), ...this.#configured.keys()])) {
      const user = this.#user(name, records);
      if (!user) continue;
      names.push(name);
      for (const address of textsOf(user.claims.email)) logins.set(address.toLowerCase(), name);
    }
    for (const name of names) logins.set(name, name);
    return { records, logins, names };
  }

  #user(key: string, records: Map<string, UserRecord>): User | undefined {
    const configured = this.#configured.get(key);
    const record = records.get(key) ?? (configured && { username: configured.username });
    if (!record) return undefined;
    const stored = record.passwords?.find(isActive)?.hash;
    const usesConfig = configured?.password_overwrite_enabled || !record.passwords?.length;
    const hash = usesConfig ? configured?.hash : stored;
    if (!hash || !this.#bcrypt.recognizes(hash)) return undefined;
    const {
      name: store,
      params: { realm },
    } = this.#config;
    const { username, name, email_address } = record;
    return {
      account: { store, username, version: versionOf(record, configured) },
      claims: {
        sub: username,
        name: configured?.name ?? (textsOf([name?.last, name?.first]).join(', ') || undefined),
        email: configured?.email_address ?? email_address?.address,
        roles: configured?.roles ?? roleNames(record),
        origin: realm,
        realm,
      },
      hash,
      totpTokens:
        record.mfa_tokens?.filter((token) => isActive(token) && token.type === 'totp') ?? [],
      obstacle: obstacleOf(record),
    };
  }

  /** The user, unless they have been changed or may no longer sign in. */
  async current({ username, version }: Account): Promise<User | undefined> {
    const user = this.#user(username.toLowerCase(), (await this.#directory()).records);
    return user?.account.version === version && !user.obstacle ? user : undefined;
  }

  /**
   * The user with this name or e-mail address, and the hash to compare with. An unknown name gets
   * that of some user, always the same one, so that it takes as long as a real name might.
   */
  async find(login: string, secret: Uint8Array): Promise<{ user?: User; hash?: string }> {
    const { records, logins, names } = await this.#directory();
    const pick = createHmac('sha256', secret).update(login).digest().readUInt32BE();
    const name = logins.get(login);
    const user = this.#user(name ?? names[pick % names.length] ?? '', records);
    return { user: name === undefined ? undefined : user, hash: user?.hash };
  }

  /** Whether a provider's user has a local user's name or address as `sub`, and is someone else. */
  async isMistakable({ sub, email }: Claims): Promise<boolean> {
    const { logins } = await this.#directory();
    // As a back end gets it in a header.
    const owner = logins.get(
      String(sub)
        .replace(/\p{Cc}/gu, ' ')
        .trim()
        .toLowerCase(),
    );
    return (
      owner !== undefined &&
      !textsOf(email).some((each) => logins.get(each.toLowerCase()) === owner)
    );
  }

  /** Gives a user their first second factor, and returns the account as it then is. */
  enrol(account: Account, secret: string): Promise<Account> {
    return changeUsers(this.#config.params.path, (users) => {
      const found = findUser(users, account.username);
      const configured = this.#configured.get(account.username.toLowerCase());
      if (versionOf(found, configured) !== account.version)
        throw new Error('the user has just been changed');
      const record = found ?? newUser(account.username);
      if (!found) users.push(record);
      (record.mfa_tokens ??= []).push(totpToken(secret));
      markChanged(record);
      return { ...account, version: versionOf(record, configured) };
    });
  }
}
