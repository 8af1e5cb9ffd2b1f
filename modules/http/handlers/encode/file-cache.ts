import { WorkQueue, type Encoder, type WorkOwner } from '../../../../sdk/index.ts';
import { byteCache, mebibytes } from '../../files/memory.ts';

/** Of all sites together. */
const encodedFiles = byteCache<Uint8Array>(mebibytes(16), ({ length }) => length);
/** Only for sharing: the encoder has a queue of its own. */
const underWay = new WorkQueue<Uint8Array>({ what: 'files to compress', concurrency: Infinity });

let lastKey = 0;
const newKey = () => String(++lastKey);

/**
 * Encodes the bodies of files. The file server sends the very same bytes for as long as a file is
 * unchanged and in its cache, so what is found by their identity is never stale.
 */
export function cachingFiles(encoder: Encoder): Encoder['encode'] {
  const keys = new WeakMap<Uint8Array, string>();
  return (body, owner) => {
    const key = keys.getOrInsertComputed(body, newKey);
    const encode = async (owners: WorkOwner) => {
      // A copy lets go of the larger buffer that the result may be part of.
      const encoded = new Uint8Array(await encoder.encode(body, owners));
      encodedFiles.set(key, encoded);
      return encoded;
    };
    return encodedFiles.get(key) ?? underWay.run(encode, owner, key);
  };
}
