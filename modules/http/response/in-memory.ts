import type { Duplex } from 'node:stream';
import { ByteCollector, type DispatchOutcome, type HeaderMap } from '../../../sdk/index.ts';
import type { Chunk } from './base.ts';
import { RootResponse } from './root.ts';

type Result = Pick<DispatchOutcome, 'response' | 'failure'>;

/**
 * A response without a socket, and what it comes to. It is cut when its body is over `limit`.
 * An upgrade gives the handler `tunnel`.
 */
export function inMemoryResponse(headOnly: boolean, limit: number, tunnel?: Duplex) {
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
      abort() {
        if (response.upgraded) tunnel?.destroy();
        finish(new Error('the response was aborted'));
      },
      upgrade(headers) {
        if (!tunnel) throw new Error('the client has not asked for an upgrade');
        const agreed = { status: 101, headers: headers.clone(), body: body.bytes() };
        resolve({ response: agreed, failure: undefined });
        return tunnel.once('close', () => response.close(true));
      },
    },
    headOnly,
    Number.MAX_SAFE_INTEGER,
  );
  return { response, result: promise };
}
