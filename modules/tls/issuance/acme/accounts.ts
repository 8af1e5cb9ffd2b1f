import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import {
  IssuerError,
  storageSegment,
  type IssuerCall,
  type Logger,
  type Storage,
} from '../../../../sdk/index.ts';
import { loadJson, loadText, storeText, whileLocked } from '../../stored-text.ts';
import { readKey, writeKey } from '../../x509/pem.ts';
import { storeDocument } from './documents.ts';
import type { Ca } from './protocol/ca.ts';
import { jsonOf, Refusal } from './protocol/problem.ts';
import type { Binding, Session, Signer } from './protocol/session.ts';

/** Whose account is wanted, at which CA. */
export interface AccountSettings {
  /** The CA's folder under `acme/`. */
  readonly storageKey: string;
  /** Other folders that may hold an account for it. */
  readonly formerStorageKeys: readonly string[];
  readonly email?: string;
  /** The key of the account, where the config gives it. Such an account is not stored. */
  readonly key?: KeyObject;
  readonly binding?: (signal: AbortSignal) => Promise<Binding>;
}

const NO_EMAIL = 'default';

/** The files of an account, less their endings. */
function stemOf(storageKey: string, email = NO_EMAIL): string {
  const user = email.split('@')[0] || email;
  return `acme/${storageKey}/users/${storageSegment(email)}/${storageSegment(user)}`;
}

/** The address that a folder under `users/` stands for. */
function emailOf(folder: string | undefined): string | undefined {
  const name = folder?.split('/').at(-1)?.replaceAll('_plus_', '+');
  return name?.includes('@') ? name : undefined;
}

async function loadAccount(storage: Storage, stem: string): Promise<Signer | undefined> {
  const pem = await loadText(storage, `${stem}.key`);
  if (!pem) return undefined;
  const { location } = await loadJson(storage, `${stem}.json`);
  return { key: readKey(pem), url: typeof location === 'string' ? location : undefined };
}

/** Caddy's name for the lock, so that it and this server never both register. */
const lockOf = (email: string | undefined) =>
  `register_acme_account${email ? `_${email.trim().toLowerCase()}` : ''}`;

/** Finds or registers an account, in the storage layout that Caddy uses. */
export class Accounts {
  readonly #ca: Ca;
  readonly #settings: AccountSettings;
  readonly #log: Logger;
  #configured?: Signer;

  constructor(ca: Ca, settings: AccountSettings, log: Logger) {
    this.#ca = ca;
    this.#settings = settings;
    this.#log = log;
  }

  /** Does `work` with the account. If the CA has lost that, it is registered again, once. */
  async use<T>(call: IssuerCall, work: (session: Session) => Promise<T>): Promise<T> {
    const workAs = async (signer: Signer) => work(await this.#ca.open(signer, call.signal));
    const account = await this.#find(call);
    try {
      return await workAs(account);
    } catch (error) {
      if (!(error instanceof Refusal && error.kind === 'accountDoesNotExist')) throw error;
      this.#log.warn('the CA does not know the account; registering it again', {
        account: account.url,
      });
      return workAs(await this.#find(call, account.url));
    }
  }

  /** The key of the account, if there is one yet. */
  async key(storage: Storage): Promise<KeyObject | undefined> {
    return this.#settings.key ?? (await this.#load(storage, await this.#email(storage)))?.key;
  }

  /** The stored account with this URL, whichever address the config has by now. */
  async withUrl(url: string, storage: Storage): Promise<Signer | undefined> {
    for (const folder of await this.#folders(storage)) {
      const account = await loadAccount(
        storage,
        stemOf(folder.split('/')[1] ?? '', emailOf(folder)),
      );
      if (account?.url === url) return account;
    }
    return undefined;
  }

  async #find(call: IssuerCall, lostUrl?: string): Promise<Signer> {
    const { storage, signal } = call;
    const isGood = (account?: Signer): account is Signer =>
      Boolean(account?.url) && account?.url !== lostUrl;
    const email = await this.#email(storage);
    const known = () => (this.#settings.key ? this.#configured : this.#load(storage, email));
    const found = await known();
    if (isGood(found)) return found;

    return whileLocked(storage, lockOf(email), signal, async () => {
      const current = await known();
      const oldKey = this.#settings.key ?? current?.key;
      if (isGood(current)) return current;
      const key = oldKey ?? generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
      const stem = stemOf(this.#settings.storageKey, email);
      // The key goes first: with it the CA gives the same account again, should this process die.
      if (!this.#settings.key && !(await storage.stat(`${stem}.key`))?.size) {
        // What is left of an account whose key is gone must not be taken for that of this key.
        await storage.delete(`${stem}.json`);
        await storeText(storage, `${stem}.key`, writeKey(key));
      }
      const registration = await this.#register(key, email, signal);
      const account = { key, url: registration.location };
      if (this.#settings.key) this.#configured = account;
      else await storeDocument(storage, `${stem}.json`, registration);
      this.#log.info('using a new ACME account', { account: account.url, email });
      return account;
    });
  }

  async #register(key: KeyObject, email: string | undefined, signal: AbortSignal) {
    const binding = await this.#settings.binding?.(signal);
    const request = {
      termsOfServiceAgreed: true,
      contact: email ? [`mailto:${email.trim()}`] : undefined,
    };
    const answer = await (await this.#ca.open({ key, binding }, signal)).createAccount(request);
    const { location } = answer.headers;
    if (!location) throw new IssuerError('the CA gave the account no URL');
    const { status, orders } = jsonOf<{ status: string; orders?: string }>(answer);
    return { status, ...request, orders, location };
  }

  get #storageKeys(): string[] {
    return [this.#settings.storageKey, ...this.#settings.formerStorageKeys];
  }

  /** The folder of each stored account, the newest first. */
  async #folders(storage: Storage): Promise<string[]> {
    const lists = this.#storageKeys.map((storageKey) => storage.list(`acme/${storageKey}/users`));
    const keys = (await Promise.all(lists)).flat();
    return (await Promise.all(keys.map((key) => storage.stat(key))))
      .flatMap((each) => (each?.isValue === false ? [each] : []))
      .sort((a, b) => Number(b.modified) - Number(a.modified))
      .map(({ key }) => key);
  }

  /** Without an address in the config, that of the account which was stored last, as in Caddy. */
  async #email(storage: Storage): Promise<string | undefined> {
    const { email, key } = this.#settings;
    return email || key ? email : emailOf((await this.#folders(storage))[0]);
  }

  async #load(storage: Storage, email: string | undefined): Promise<Signer | undefined> {
    for (const storageKey of this.#storageKeys) {
      const account = await loadAccount(storage, stemOf(storageKey, email));
      if (account) return account;
    }
    return undefined;
  }
}
