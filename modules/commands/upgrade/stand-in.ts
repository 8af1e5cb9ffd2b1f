// A container ends with its first process, and a plain supervisor restarts a server whose process has
// gone. Under those the first process stays after an upgrade: it passes signals on to the one that
// serves, and ends as that one does. Each later process inherits the channel to it.
import { existsSync } from 'node:fs';
import type { Channel } from './protocol.ts';

const WNOHANG = 1;
const ENDING: readonly NodeJS.Signals[] = ['SIGTERM', 'SIGINT', 'SIGQUIT'];

/** What the process that serves tells its stand-in: who it is, and in the end its exit status. */
export interface Report {
  readonly pid?: number;
  readonly status?: number;
}

/** How whoever has started the server can tell that it still runs. */
export interface Launch {
  /** Nothing waits for the process. */
  readonly isDetached?: boolean;
  readonly hasPidFile?: boolean;
}

/** Whether the end of this process would be taken for the end of the server. Ask at the start. */
export function needsStandIn({ isDetached, hasPidFile }: Launch): boolean {
  if (process.pid === 1) return true;
  if (isDetached) return false;
  const notifies = Boolean(process.env.NOTIFY_SOCKET);
  // Any other first process, such as that of `docker run --init`, ends when its child does.
  if (process.ppid === 1) return !(notifies && existsSync('/run/systemd/system'));
  return !notifies && !hasPidFile;
}

/** Orphans go to the first process of a container, and Node waits only for those that it has started. */
function reapOrphans(): void {
  const { functions } = process.getBuiltinModule('node:ffi').dlopen('libc.so.6', {
    waitpid: { arguments: ['i32', 'u64', 'i32'], return: 'i32' },
  });
  const reap = () => {
    while (functions.waitpid(-1, 0n, WNOHANG) > 0);
  };
  process.on('SIGCHLD', reap);
  reap();
}

export class StandIn {
  readonly #status: Promise<number>;
  #pid: number;
  #ending: NodeJS.Signals | undefined;

  constructor(channel: Channel, pid: number) {
    this.#pid = pid;
    this.#status = this.#follow(channel);
  }

  forward(signal: NodeJS.Signals): void {
    if (ENDING.includes(signal)) this.#ending = signal;
    try {
      process.kill(this.#pid, signal);
    } catch {
      // The server has just ended or moved, as the channel is about to say.
    }
  }

  /** Resolves to the server's exit status. Call it once this process has no programs of its own. */
  wait(): Promise<number> {
    if (process.pid === 1) reapOrphans();
    return this.#status;
  }

  async #follow(channel: Channel): Promise<number> {
    // A server that is killed reports nothing.
    let status = 1;
    for (let report; (report = await channel.receive<Report>());) {
      status = report.status ?? status;
      if (report.pid === undefined || report.pid === this.#pid) continue;
      this.#pid = report.pid;
      // The signal may have gone to a process that had just been replaced.
      if (this.#ending) this.forward(this.#ending);
    }
    return status;
  }
}
