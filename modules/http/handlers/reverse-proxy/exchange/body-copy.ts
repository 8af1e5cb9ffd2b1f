import type { HeaderMap, HttpResponse, Logger } from '../../../../../sdk/index.ts';
import type { Reply } from './reply.ts';

const isEventStream = (headers: HeaderMap) =>
  /^text\/event-stream/i.test(headers.get('content-type') ?? '');

function finish(reply: Reply, response: HttpResponse): void {
  const chunks = reply.take();
  if (reply.trailers?.size) {
    // HTTP/1.1 has room for trailers only after a body of unknown length.
    if (!response.started) response.headers.delete('content-length');
    response.trailers.appendAll(reply.trailers);
  }
  response.end(chunks.length > 1 ? Buffer.concat(chunks) : chunks[0]);
}

async function stream(reply: Reply, response: HttpResponse, interval: number, log?: Logger) {
  const { headers } = response;
  if (headers.has('trailer')) headers.delete('content-length');
  const isLive = interval < 0 || !headers.has('content-length') || isEventStream(headers);
  const timer = interval > 0 && !isLive ? setInterval(() => response.flush(), interval) : undefined;
  try {
    for (;;) {
      if (reply.over && !reply.failure) return finish(reply, response);
      log?.debug('passing on part of a response', { bytes: reply.size });
      let hasRoom = true;
      for (const chunk of reply.take()) hasRoom = response.write(chunk) && hasRoom;
      // After a failure the head must be out, for the cut that follows to show as one.
      if (isLive || reply.failure) response.flush();
      if (reply.failure) throw reply.failure;
      if (!hasRoom) await response.drained();
      if (reply.size === 0 && !reply.over) await reply.changed();
    }
  } finally {
    clearInterval(timer);
  }
}

/**
 * Passes a body on at the pace of the client, and throws if it is cut short. Wrappers such as
 * compression are flushed every `interval` milliseconds, or after each part if that is negative.
 */
export function copyBody(reply: Reply, response: HttpResponse, interval: number, log?: Logger) {
  return reply.over && !reply.failure
    ? finish(reply, response)
    : stream(reply, response, interval, log);
}
