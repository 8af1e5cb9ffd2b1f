import type { Socket } from 'node:net';

type Done = (error?: Error | null) => void;

/**
 * Keeps a socket readable after a write has failed. A back end that refuses an upload often answers
 * and closes at once, and Node would destroy the socket with that answer still unread.
 */
export function surviveFailedWrites(socket: Socket, onFailure?: (error: Error) => void): void {
  const [write, writeMany] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  const noting = (done: Done) => (error?: Error | null) => {
    if (error) onFailure?.(error);
    done();
  };
  socket._write = (chunk, encoding, done) => write(chunk, encoding, noting(done));
  if (writeMany) socket._writev = (chunks, done) => writeMany(chunks, noting(done));
}
