// Threads share descriptors, but Node closes every one that it is given and has no way to copy one.
// So the system calls that it lacks are made directly.
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Logger } from '../../sdk/index.ts';
import { nativeFunction } from '../native.ts';

const F_DUPFD_CLOEXEC = 1030;
const SOCK_CLOEXEC = 0x80000;
const SHUT_RD = 0;
const FIRST_AFTER_STDIO = 3;

const CHECK_EVERY_MS = 100;
const QUIET_MS = 10_000;

/** A new descriptor is one that no child process inherits. Each gives -1 if it fails. */
export interface SystemCalls {
  duplicate(fd: number): number;
  /** Takes a connection that is waiting on a listening socket. */
  accept(fd: number): number;
  /** On Linux, ends listening whatever copies of the descriptor are open. */
  stopListening(fd: number): number;
}

/** Undefined where threads cannot share a socket: on Windows, or under a Node without `node:ffi`. */
export function systemCalls(): SystemCalls | undefined {
  const shutdown = nativeFunction('int32', 'shutdown', 'int32', 'int32');
  if (!shutdown) return undefined;
  const stopListening = (fd: number) => shutdown(fd, SHUT_RD);
  if (process.platform === 'darwin') {
    // There, Node gives a child process only the descriptors that it names.
    const duplicate = nativeFunction('int32', 'dup', 'int32');
    const accept = nativeFunction('int32', 'accept', 'int32', 'uint64', 'uint64');
    return duplicate && accept && { duplicate, accept: (fd) => accept(fd, 0n, 0n), stopListening };
  }
  if (process.platform !== 'linux') return undefined;
  const fcntl = nativeFunction('int32', 'fcntl', 'int32', 'int32', 'int32');
  const accept4 = nativeFunction('int32', 'accept4', 'int32', 'uint64', 'uint64', 'int32');
  if (!fcntl || !accept4) return undefined;
  return {
    duplicate: (fd) => fcntl(fd, F_DUPFD_CLOEXEC, FIRST_AFTER_STDIO),
    accept: (fd) => accept4(fd, 0n, 0n, SOCK_CLOEXEC),
    stopListening,
  };
}

/**
 * Makes a check to call whenever descriptors have been taken. When they run out, the runtime drops
 * new connections without a word, so the only sign is that no file can be opened. The check comes a
 * little later, once for all the calls until then.
 */
export function descriptorCheck(log: Logger): () => void {
  let due = false;
  const check = () => {
    try {
      closeSync(openSync(devNull, 'r'));
    } catch (error) {
      if (['EMFILE', 'ENFILE'].includes(Object(error).code)) {
        log.error('out of file descriptors; new connections are dropped until some are free', {
          error,
          hint: 'raise the limit, with ulimit -n or LimitNOFILE',
        });
        setTimeout(() => (due = false), QUIET_MS).unref();
        return;
      }
    }
    due = false;
  };
  return () => {
    if (!due) setTimeout(check, CHECK_EVERY_MS).unref();
    due = true;
  };
}
