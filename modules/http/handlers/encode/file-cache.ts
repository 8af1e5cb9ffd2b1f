import type { Encoder, MaybePromise } from '../../../../sdk/index.ts';

/**
 * Encodes the bodies of files. The file server sends the very same bytes for as long as a file is
 * unchanged and in its cache, so an entry here can neither be stale nor outlive that cache's.
 */
export function cachingFiles(encoder: Encoder): Encoder['encode'] {
  const known = new WeakMap<Uint8Array, MaybePromise<Uint8Array>>();

  function keep(body: Uint8Array, encoded: Uint8Array): Uint8Array {
    // A copy lets go of the larger buffer that the result may be part of.
    const copy = new Uint8Array(encoded);
    known.set(body, copy);
    return copy;
  }

  return (body) => {
    const cached = known.get(body);
    if (cached) return cached;
    const encoded = encoder.encode(body);
    if (!(encoded instanceof Promise)) return keep(body, encoded);
    const pending = encoded.then((result) => keep(body, result));
    pending.catch(() => known.delete(body));
    known.set(body, pending);
    return pending;
  };
}
