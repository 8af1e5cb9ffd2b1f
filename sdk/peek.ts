import type { Readable } from 'node:stream';
import { timerDelay } from './units.ts';

/**
 * Reads from a socket until `decide` has seen enough, puts back what it has not used, and returns
 * its verdict. Undefined if the socket ends or `timeout` milliseconds pass first. `decide` may throw.
 */
export function peekSocket<T>(
  socket: Readable,
  timeout: number,
  decide: (seen: Buffer) => { verdict: T; used?: number } | undefined,
): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    let seen: Buffer = Buffer.alloc(0);
    const detach = () => {
      clearTimeout(timer);
      socket.pause().off('data', onData).off('end', giveUp).off('close', giveUp);
    };
    const giveUp = () => {
      detach();
      resolve(undefined);
    };
    const onData = (chunk: Buffer) => {
      seen = Buffer.concat([seen, chunk]);
      try {
        const decision = decide(seen);
        if (!decision) return;
        detach();
        const rest = seen.subarray(decision.used ?? 0);
        if (rest.length > 0) socket.unshift(rest);
        resolve(decision.verdict);
      } catch (error) {
        detach();
        reject(error);
      }
    };
    const timer = setTimeout(giveUp, timerDelay(timeout));
    socket.on('data', onData).on('end', giveUp).on('close', giveUp).resume();
  });
}
