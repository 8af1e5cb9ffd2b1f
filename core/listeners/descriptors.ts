import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Logger } from '../../sdk/index.ts';

const QUIET_MS = 10_000;

/**
 * Makes a check to run after each accepted connection. When descriptors run out, the runtime drops
 * new connections without a word, so the only sign is that the last one has just been taken.
 */
export function descriptorCheck(log: Logger): () => void {
  let quietUntil = 0;
  return () => {
    try {
      closeSync(openSync(devNull, 'r'));
    } catch (error) {
      if (!['EMFILE', 'ENFILE'].includes(Object(error).code) || Date.now() < quietUntil) return;
      quietUntil = Date.now() + QUIET_MS;
      log.error('out of file descriptors; new connections are dropped until some are free', {
        error,
        hint: 'raise the limit, with ulimit -n or LimitNOFILE',
      });
    }
  };
}
