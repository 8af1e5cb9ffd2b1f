import { createSecretKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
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
import type { AcmeClient, Signer } from './protocol/client.ts';
import { jwkOf, signJws } from './protocol/jws.ts';
import { jsonOf, Refusal } from './protocol/problem.ts';

/** The credentials of an external account binding. */
export interface Binding {
  readonly keyId: string;
  /** In base64url. */
  readonly macKey: string;
}

/** Whose account is wanted, at which CA. */
export interface AccountSettings {
  /** The CA's folder under `acme/`. */
  readonly storageKey: string;
  readonly email?: string;
  /** The key of the account, where the config gives it. Such an account is not stored. */
  readonly key?: KeyObject;
  readonly binding?: (signal: AbortSignal) => Promise<Binding>;
}

const NO_EMAIL = 'default';

/** Finds or registers an account, in the storage layout that Caddy uses. */
export class Accounts {
  readonly #settings: AccountSettings;
  readonly #log: Logger;
  #configured?: Signer;

  constructor(settings: AccountSettings, log: Logger) {
    this.#settings = settings;
    this.#log = log;
  }

  /** Does `work` with the account. If the CA has lost that, it is registered again, once. */
  async use<T>(
    client: AcmeClient,
    call: IssuerCall,
    work: (account: Signer) => Promise<T>,
  ): Promise<T> {
    const account = await this.#find(client, call);
    try {
      return await work(account);
    } catch (error) {
      if (!(error instanceof Refusal && error.kind === 'accountDoesNotExist')) throw error;
      this.#log.warn('the CA does not know the account; registering it again', {
        account: account.url,
      });
      return work(await this.#find(client, call, account.url));
    }
  }

  /** The key of the account, if there is one yet. */
  async key(storage: Storage): Promise<KeyObject | undefined> {
    return this.#settings.key ?? (await this.#load(storage, await this.#email(storage)))?.key;
  }

  async #find(client: AcmeClient, call: IssuerCall, lostUrl?: string): Promise<Signer> {
    const { storage, signal } = call;
    const isGood = (account?: Signer): account is Signer =>
      Boolean(account?.url) && account?.url !== lostUrl;
    const email = await this.#email(storage);
    const known = () => (this.#settings.key ? this.#configured : this.#load(storage, email));
    const found = await known();
    if (isGood(found)) return found;

    return whileLocked(
      storage,
      `register_acme_account_${storageSegment(email ?? NO_EMAIL)}`,
      signal,
      async () => {
        const current = await known();
        const oldKey = this.#settings.key ?? current?.key;
        if (isGood(current)) return current;
        const key = oldKey ?? generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
        const base = this.#pathOf(email);
        // The key goes first: with it the CA gives the same account again, should this process die.
        if (!oldKey) await storeText(storage, `${base}.key`, writeKey(key));
        const registration = await this.#register(client, key, email, signal);
        const account = { key, url: registration.location };
        if (this.#settings.key) this.#configured = account;
        else await storeDocument(storage, `${base}.json`, registration);
        this.#log.info('using a new ACME account', { account: account.url, email });
        return account;
      },
    );
  }

  async #register(
    client: AcmeClient,
    key: KeyObject,
    email: string | undefined,
    signal: AbortSignal,
  ) {
    const { newAccount: url } = await client.directory();
    const binding = await this.#settings.binding?.(signal);
    const request = {
      termsOfServiceAgreed: true,
      contact: email ? [`mailto:${email}`] : undefined,
    };
    const externalAccountBinding =
      binding &&
      signJws(
        createSecretKey(binding.macKey, 'base64url'),
        { kid: binding.keyId, url },
        jwkOf(key),
      );
    const answer = await client.post(url, { key }, { ...request, externalAccountBinding });
    const { location } = answer.headers;
    if (!location) throw new IssuerError('the CA gave the account no URL');
    const { status, orders } = jsonOf<{ status: string; orders?: string }>(answer);
    return { status, ...request, orders, location };
  }

  /** Without an address in the config, that of the account which was stored last, as in Caddy. */
  async #email(storage: Storage): Promise<string | undefined> {
    const { email, key, storageKey } = this.#settings;
    if (email || key) return email;
    const folders = await storage.list(`acme/${storageKey}/users`);
    const found = await Promise.all(folders.map((folder) => storage.stat(folder)));
    const [newest] = found
      .filter((each) => each?.isValue === false)
      .sort((a, b) => Number(b?.modified) - Number(a?.modified));
    const name = newest?.key.split('/').at(-1)?.replaceAll('_plus_', '+');
    return name?.includes('@') ? name : undefined;
  }

  #pathOf(email = NO_EMAIL): string {
    const user = email.split('@')[0] || email;
    return `acme/${this.#settings.storageKey}/users/${storageSegment(email)}/${storageSegment(user)}`;
  }

  async #load(storage: Storage, email: string | undefined): Promise<Signer | undefined> {
    const base = this.#pathOf(email);
    const pem = await loadText(storage, `${base}.key`);
    if (!pem) return undefined;
    const { location } = await loadJson(storage, `${base}.json`);
    return { key: readKey(pem), url: typeof location === 'string' ? location : undefined };
  }
}
