import {
  storageSegment,
  type Context,
  type Logger,
  type Storage,
} from '../../../../../sdk/index.ts';
import { loadDocument, storeDocument } from '../documents.ts';

/** The challenges that one issuer has open, by name, on this server or on any that shares its storage. */
export class OpenChallenges<Challenge extends object> {
  /** Outlives a reload, since the next config answers for the orders of this one. */
  readonly #own: Map<string, Challenge>;
  readonly #folder: string;
  readonly #isShared: boolean;
  readonly #log: Logger;

  constructor(ctx: Context, folder: string, isShared: boolean) {
    this.#own = ctx.pool(`open challenges in ${folder}`, () => new Map<string, Challenge>());
    this.#folder = folder;
    this.#isShared = isShared;
    this.#log = ctx.log;
  }

  /** Keeps a challenge open until `cleanup` is disposed of. */
  async open(
    name: string,
    challenge: Challenge,
    storage: Storage,
    cleanup: AsyncDisposableStack,
  ): Promise<void> {
    const key = this.#keyOf(name);
    this.#own.set(key, challenge);
    cleanup.defer(() => void (this.#own.get(key) === challenge && this.#own.delete(key)));
    if (!this.#isShared) return;
    cleanup.defer(() =>
      storage
        .delete(key)
        .catch((error: unknown) =>
          this.#log.warn('cannot remove a challenge from the storage', { key, error }),
        ),
    );
    await storeDocument(storage, key, challenge);
  }

  async find(name: string, storage: Storage): Promise<Challenge | undefined> {
    // No real name is this long, and a file system would refuse it as a key.
    if (storageSegment(name).length > 250) return undefined;
    const key = this.#keyOf(name);
    return this.#own.get(key) ?? (this.#isShared ? loadDocument(storage, key) : undefined);
  }

  #keyOf(name: string): string {
    return `${this.#folder}/challenge_tokens/${storageSegment(name)}.json`;
  }
}
