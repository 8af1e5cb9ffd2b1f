import { randomBytes } from 'node:crypto';
import { storageSegment, type Storage } from '../../../sdk/index.ts';
import { loadDocument, storeDocument } from '../issuance/acme/documents.ts';
import type { ChallengeType, Identifier, Problem } from '../issuance/acme/protocol/resources.ts';
import { whileLocked } from '../stored-text.ts';

export interface Account {
  readonly id: string;
  readonly status: 'valid' | 'deactivated';
  readonly jwk: object;
  readonly contact: readonly string[];
}

export interface Authorization {
  /** For a wildcard, without the `*.`. */
  readonly identifier: Identifier;
  readonly wildcard: boolean;
  readonly token: string;
  readonly status: 'pending' | 'valid' | 'invalid' | 'deactivated';
  /** The challenge that has decided it. */
  readonly outcome?: {
    readonly type: ChallengeType;
    readonly validated?: string;
    readonly error?: Problem;
  };
}

export interface Order {
  readonly expires: string;
  readonly notAfter?: string;
  readonly authorizations: readonly Authorization[];
  /** Of its certificate, once that is issued. */
  readonly serial?: string;
}

export interface Certificate {
  readonly account: string;
  readonly names: readonly string[];
  readonly chain: string;
  readonly expires: string;
  readonly revoked?: { readonly at: string; readonly reason: number };
}

/** What each folder holds. Orders lie below the ID of their account. */
interface Folders {
  accounts: Account;
  /** By the digest of a key, the account that it was last given to. */
  keys: { readonly account: string };
  orders: Order;
  certificates: Certificate;
  /** The nonces that have been used, below the hour that they were made in. */
  nonces: object;
  secrets: { readonly value: string };
}

export const newId = () => randomBytes(16).toString('hex');

/** IDs come from clients, and only these can be in a key. */
const isId = (id: string) => /^[\da-f]{1,64}(\/[\da-f]{1,64})?$/.test(id);

/** The state of one CA's ACME server. Its layout is in docs/acme.md, and must stay readable. */
export class Records {
  readonly #storage: Storage;
  readonly #name: string;

  constructor(storage: Storage, ca: string) {
    this.#storage = storage;
    this.#name = storageSegment(ca);
  }

  async load<F extends keyof Folders>(folder: F, id: string): Promise<Folders[F] | undefined> {
    return isId(id) ? loadDocument(this.#storage, this.#keyOf(folder, `${id}.json`)) : undefined;
  }

  store<F extends keyof Folders>(folder: F, id: string, record: Folders[F]): Promise<void> {
    return storeDocument(this.#storage, this.#keyOf(folder, `${id}.json`), record);
  }

  delete(folder: keyof Folders, id: string): Promise<void> {
    return this.#storage.delete(this.#keyOf(folder, `${id}.json`));
  }

  deleteBelow(folder: keyof Folders, parent: string): Promise<void> {
    return this.#storage.delete(this.#keyOf(folder, parent));
  }

  /** The IDs in a folder, or only those below `parent`. */
  async list(folder: keyof Folders, parent?: string): Promise<string[]> {
    const keys = await this.#storage.list(
      parent ? this.#keyOf(folder, parent) : this.#keyOf(folder),
      { recursive: true },
    );
    return keys.map((key) => key.slice(this.#keyOf(folder).length + 1, -'.json'.length));
  }

  /** Does `work` while no one else in the cluster works on this record. */
  alone<T>(folder: keyof Folders, id: string, work: () => Promise<T>): Promise<T> {
    const name = `acme_server_${this.#name}_${folder}_${storageSegment(id)}`;
    return whileLocked(this.#storage, name, AbortSignal.timeout(30_000), work);
  }

  #keyOf(...segments: string[]): string {
    return ['acme_server', this.#name, ...segments].join('/');
  }
}
