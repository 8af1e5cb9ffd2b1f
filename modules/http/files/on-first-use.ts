import type { MaybePromise } from '../../../sdk/index.ts';

/** Loads something when it is first asked for, and from then on gives it without a promise. */
export function onFirstUse<T>(load: () => Promise<T>): () => MaybePromise<T> {
  let value: MaybePromise<T> | undefined;
  return () => (value ??= load().then((loaded) => (value = loaded)));
}
