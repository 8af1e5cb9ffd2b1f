import type { IssuerCall } from '../../../../sdk/index.ts';

/** Does `work` while no one else in the cluster holds the lock `name`. */
export async function locked<T>({ storage, signal }: IssuerCall, name: string, work: () => Promise<T>): Promise<T> {
  const lock = await storage.lock(name, { signal });
  try {
    return await work();
  } finally {
    await lock.release();
  }
}
