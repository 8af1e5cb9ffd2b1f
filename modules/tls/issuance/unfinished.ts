import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Context } from '../../../sdk/index.ts';

/** How long a CA is trusted to finish an order, before a new one is placed after all. */
const LONGEST_WAIT = 3 * 3_600_000;
const MOST_ORDERS = 10_000;

/** Where an issuer notes an order for which its CA may have issued already. */
export interface UnfinishedOrder {
  id: string | undefined;
}

/**
 * Finds the note for a signing request. The `tls` app sends the same request until it has a
 * certificate, so an attempt after a failure, or after a reload, goes on where the last one stopped.
 */
export function unfinishedOrders(ctx: Context, ca: string): (csr: Uint8Array) => UnfinishedOrder {
  const ids = ctx.pool(`unfinished orders at ${ca}`, createCache);
  return (csr) => {
    const key = hash('sha256', csr);
    return {
      get id() {
        return ids.get(key);
      },
      set id(id) {
        ids.set(key, id);
      },
    };
  };
}

const createCache = () =>
  new LRUCache<string, string>({
    maxSize: MOST_ORDERS,
    sizeCalculation: () => 1,
    ttl: LONGEST_WAIT,
    noUpdateTTL: true,
  });
