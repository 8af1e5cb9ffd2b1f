// The write locks of all shares. They are on real paths, so they hold whichever URL leads there.
import { randomUUID } from 'node:crypto';
import { HttpError } from 'tsddy/sdk';
import { isWithin } from './share.ts';

const MOST_LOCKS = 10_000;
const MOST_PER_PATH = 100;

export interface Lock {
  readonly token: string;
  readonly file: string;
  /** Whether it takes in all that is below `file`. */
  readonly isDeep: boolean;
  readonly isShared: boolean;
  /** The markup in the client's `owner` element. */
  readonly owner: string;
  readonly expires: number;
}

export const covers = (lock: Lock, file: string): boolean =>
  lock.isDeep ? isWithin(file, lock.file) : file === lock.file;

/** It lives on the main thread. */
export class LockTable {
  readonly #locks = new Map<string, Lock>();

  /** The locks that cover one of `files`, or are on something below one of `trees`. */
  find(files: readonly string[], trees: readonly string[] = []): Lock[] {
    const now = Date.now();
    for (const { token, expires } of this.#locks.values())
      if (expires <= now) this.#locks.delete(token);
    const applies = (lock: Lock) =>
      files.some((file) => covers(lock, file)) || trees.some((tree) => isWithin(lock.file, tree));
    return this.#locks.values().filter(applies).toArray();
  }

  add(wanted: Omit<Lock, 'token'>): Lock {
    const others = this.find([wanted.file], wanted.isDeep ? [wanted.file] : []);
    if (others.some((other) => !other.isShared || !wanted.isShared)) {
      throw new HttpError(423, 'another lock is in the way');
    }
    if (this.#locks.size >= MOST_LOCKS || this.find([wanted.file]).length >= MOST_PER_PATH) {
      throw new HttpError(503, 'there are too many locks');
    }
    const lock = { ...wanted, token: `opaquelocktoken:${randomUUID()}` };
    this.#locks.set(lock.token, lock);
    return lock;
  }

  /** Undefined if no lock with one of the tokens covers the file. */
  refresh(file: string, tokens: readonly string[], expires: number): Lock | undefined {
    const lock = this.find([file]).find(({ token }) => tokens.includes(token));
    return lock && this.#locks.set(lock.token, { ...lock, expires }).get(lock.token);
  }

  remove(file: string, token: string): boolean {
    return this.find([file]).some((lock) => lock.token === token) && this.#locks.delete(token);
  }

  /** A lock ends with the file that it was put on. */
  removeWithin(tree: string): void {
    for (const { token } of this.find([], [tree])) this.#locks.delete(token);
  }
}
