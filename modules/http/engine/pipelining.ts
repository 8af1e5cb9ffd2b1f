import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** More than Node can parse from one read, so that a run of quick answers never gets here. */
const MOST_WAITING = 4096;
const HALF_CLOSED_PATIENCE_MS = 250;

const waiting = new WeakMap<Socket, number>();

/**
 * Serves a pipelined request when those before it have been answered. Node would start all at once,
 * so they would act out of order, and one client could open any number of back-end connections.
 */
export function awaitTurn(reply: ServerResponse, serve: () => void): void {
  const { socket } = reply.req;
  const count = (change: number) => waiting.set(socket, (waiting.get(socket) ?? 0) + change);
  if (waiting.get(socket) === MOST_WAITING) return void socket.destroy();
  count(1);
  reply.once('socket', () => {
    count(-1);
    // Node has yet to tell the previous response's other listeners that it has finished.
    process.nextTick(() => socket.destroyed || serve());
  });
}

/**
 * A client that has closed its sending side may be waiting, as `nc -N` does, or may have left. Only
 * writing tells which, so the connection lasts for as long as there is something to write.
 */
export function closeWhenQuiet(socket: Socket): void {
  let written = socket.bytesWritten;
  const check = setInterval(() => {
    if (socket.writableLength === 0 && socket.bytesWritten === written) socket.destroy();
    written = socket.bytesWritten;
  }, HALF_CLOSED_PATIENCE_MS);
  socket.once('close', () => clearInterval(check));
}
