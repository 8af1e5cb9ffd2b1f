import { storageKeySegments } from 'tsddy/sdk';
import { refusal, type Answer, type Method, type VaultClient } from './client.ts';
import type { Layout } from './config.ts';
import type { TokenSource } from './tokens.ts';

/** The current version of a secret. */
export interface Secret<Data> {
  /** Undefined if there is none, or if it is deleted. */
  readonly data: Data | undefined;
  /** 0 if there is none. */
  readonly version: number;
  readonly created: number;
  /** The time on Vault's clock when it was read. */
  readonly now: number;
}

const escaped = (path: string) => path.split('/').filter(Boolean).map(encodeURIComponent).join('/');

/** The secrets below the prefix, in a mount of KV version 2. */
export class Secrets {
  readonly layout: Layout;
  readonly #client: VaultClient;
  readonly #token: TokenSource;

  constructor(client: VaultClient, token: TokenSource, layout: Layout) {
    this.layout = layout;
    this.#client = client;
    this.#token = token;
  }

  /** Fails unless the mount is there, is of version 2, and lets the token in. */
  async check(): Promise<void> {
    const { mount } = this.layout;
    type Mount = { options?: { version?: string } };
    const answer = await this.#send<Mount>('GET', `sys/internal/ui/mounts/${escaped(mount)}`);
    if (!answer.data) throw refusal(`open the mount ${mount}, or has no such mount`, answer);
    if (answer.data.options?.version !== '2')
      throw new Error(`the mount ${mount} of Vault is not of KV version 2`);
    await this.list('');
  }

  async read<Data>(key: string): Promise<Secret<Data>> {
    type Version = { data: Data | null; metadata?: { version: number; created_time: string } };
    const { data, now } = await this.#ask<Version>('read', 'GET', this.#path('data', key));
    const { version = 0, created_time = '' } = data?.metadata ?? {};
    return { data: data?.data ?? undefined, version, created: Date.parse(created_time), now };
  }

  /** With `cas`, it writes only if that is still the current version, and says whether it was. */
  async write(key: string, data: object, cas?: number): Promise<boolean> {
    const path = this.#path('data', key);
    const answer = await this.#send('POST', path, { data, options: { cas } });
    if (answer.status === 200) return true;
    if (cas !== undefined && answer.errors.some((each) => each.includes('check-and-set')))
      return false;
    throw refusal(`write ${path}`, answer);
  }

  /** Makes Vault forget each version when the next is written. */
  async keepOneVersion(key: string): Promise<void> {
    await this.#ask('write', 'POST', this.#path('metadata', key), { max_versions: 1 });
  }

  /** Removes all versions. */
  async destroy(key: string): Promise<void> {
    await this.#ask('delete', 'DELETE', this.#path('metadata', key));
  }

  /** The names right below a folder. Those of folders end in a slash. */
  async list(folder: string): Promise<string[]> {
    const path = `${this.#path('metadata', folder)}/?list=true`;
    return (await this.#ask<{ keys: string[] }>('list', 'GET', path)).data?.keys ?? [];
  }

  #path(kind: string, key: string): string {
    const { mount, prefix, format } = this.layout;
    if (key) storageKeySegments(key);
    return escaped(`${mount}/${kind}/${prefix}/${format === 'nested' ? key.toLowerCase() : key}`);
  }

  /** A 404 that gives a reason is about the mount, not about the key. */
  async #ask<Data>(verb: string, method: Method, path: string, body?: object) {
    const answer = await this.#send<Data>(method, path, body);
    const isMissing = answer.status === 404 && answer.errors.length === 0 && method === 'GET';
    if (answer.status < 300 || isMissing) return answer;
    throw refusal(`${verb} ${path.replace(/\?.*/, '')}`, answer);
  }

  async #send<Data>(method: Method, path: string, body?: object): Promise<Answer<Data>> {
    const token = await this.#token();
    const answer = await this.#client.send<Data>(method, path, { token, body });
    const next = answer.status === 403 ? await this.#token(token) : token;
    return next === token ? answer : this.#client.send(method, path, { token: next, body });
  }
}
