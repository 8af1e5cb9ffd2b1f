// Node's streams count the bytes that wait, up to 64 KiB on each side of a pipe, and not the objects
// around them. So 64 KiB that come one at a time take some twenty megabytes.
import type { Readable, Writable } from 'node:stream';
import { ByteCollector } from '../collector.ts';

/** How much may be on its way to the targets before the source has to wait. */
const MOST_PENDING = 16 * 1024;
/** What a write counts for besides its bytes. */
const WRITE_OVERHEAD = 512;

const limited = new WeakSet<Readable>();

/**
 * Makes a stream of bytes, such as a socket, stop reading as soon as it is paused. What still
 * arrives, as the rest of a TLS packet or of an HTTP/2 window does, is held in few pieces.
 *
 * @example
 * limitReadAhead(socket).on('data', (chunk) => take(chunk) || socket.pause());
 */
export function limitReadAhead<S extends Readable>(stream: S): S {
  if (stream.readableObjectMode || limited.has(stream)) return stream;
  limited.add(stream);
  // Node has no public way to change this once a stream is made.
  Object(stream)._readableState.highWaterMark = 0;
  const [push, read] = [stream.push.bind(stream), stream._read.bind(stream)];
  const held = new ByteCollector();
  let isAsked = true;
  function release(): void {
    isAsked = false;
    for (const part of held.take()) push(part);
  }
  stream._read = (size) => {
    if (held.size > 0) return release();
    isAsked = true;
    read(size);
  };
  stream.push = (chunk, encoding) => {
    const mustWait = stream.isPaused() || stream.readableLength + held.size > 0;
    if (mustWait && !isAsked && chunk instanceof Uint8Array) {
      held.add(chunk);
      return false;
    }
    if (held.size > 0) release();
    isAsked = false;
    return push(chunk, encoding) && !stream.isPaused();
  };
  return stream;
}

/**
 * Like `pipe`, but no more than 16 KiB or one chunk is ever on its way, however small the chunks
 * are. Every target that is still writable gets a copy. When the source ends, `onEnd` is called,
 * which by default ends the targets. Errors are the caller's to watch for.
 *
 * @example
 * pump(limitReadAhead(client), [upstream]);
 * pump(limitReadAhead(upstream), [client]);
 */
export function pump(
  source: Readable,
  targets: readonly Writable[],
  onEnd = (): void => targets.forEach((target) => target.writable && target.end()),
): void {
  if (source.readableEnded) return onEnd();
  let pending = 0;
  let isWaiting = false;
  source.once('end', onEnd).on('data', (chunk: Uint8Array) => {
    const cost = chunk.length + WRITE_OVERHEAD;
    const written = () => {
      pending -= cost;
      if (!isWaiting || pending >= MOST_PENDING) return;
      isWaiting = false;
      source.resume();
    };
    let isQueued = false;
    for (const target of targets) {
      if (!target.writable) continue;
      pending += cost;
      target.write(chunk, written);
      isQueued ||= target.writableLength > 0;
    }
    if (!isQueued || pending < MOST_PENDING) return;
    isWaiting = true;
    source.pause();
  });
  source.resume();
}
