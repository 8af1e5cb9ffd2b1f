import { ByteCollector, type DispatchOutcome, type HeaderMap } from '../../../sdk/index.ts';
import type { Chunk } from './base.ts';
import { RootResponse } from './root.ts';

type Result = Pick<DispatchOutcome, 'response' | 'failure'>;

/** A response without a socket, and what it comes to. It is cut when its body is over `limit`. */
export function inMemoryResponse(headOnly: boolean, limit: number) {
  const { promise, resolve } = Promise.withResolvers<Result>();
  const body = new ByteCollector({ limit, what: 'the response', status: 500 });
  let head: { status: number; headers: HeaderMap } | undefined;
  const finish = (failure?: Error) => {
    resolve({ response: head && { ...head, body: body.bytes() }, failure });
    body.clear();
    response.close(!failure);
  };
  const keep = (chunk: Chunk) => {
    try {
      body.add(chunk);
    } catch (error) {
      finish(Object(error));
      response.abort();
    }
  };
  const response: RootResponse = new RootResponse(
    {
      resume() {},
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
        finish();
      },
      abort: () => finish(new Error('the response was aborted')),
      upgrade() {
        throw new Error('a request without a socket cannot be upgraded');
      },
    },
    headOnly,
    Number.MAX_SAFE_INTEGER,
  );
  return { response, result: promise };
}
