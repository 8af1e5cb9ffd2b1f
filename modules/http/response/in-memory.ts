import { HeaderMap, type BufferedResponse } from '../../../sdk/index.ts';
import { toBytes, type Chunk } from './base.ts';
import { RootResponse } from './root.ts';

/** A response without a socket, and what it comes to. That rejects if it is cut or over `limit`. */
export function inMemoryResponse(headOnly: boolean, limit: number) {
  const { promise, resolve, reject } = Promise.withResolvers<BufferedResponse>();
  const chunks: Uint8Array[] = [];
  let head = { status: 0, headers: new HeaderMap() };
  const keep = (chunk: Chunk) => {
    if (response.size <= limit) return void chunks.push(toBytes(chunk));
    reject(new Error(`the response is over ${limit} bytes`));
    response.abort();
  };
  const response: RootResponse = new RootResponse(
    {
      inform() {},
      flush() {},
      head: (status, headers) => (head = { status, headers: headers.clone() }),
      write(chunk, done) {
        keep(chunk);
        queueMicrotask(done);
        return true;
      },
      end(chunk) {
        if (chunk) keep(chunk);
        resolve({ ...head, body: Buffer.concat(chunks) });
        response.close(true);
      },
      abort: () => reject(new Error('the response was aborted')),
      upgrade() {
        throw new Error('a request without a socket cannot be upgraded');
      },
    },
    headOnly,
    Number.MAX_SAFE_INTEGER,
  );
  return { response, result: promise };
}
