import { once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'tsddy/sdk';
import { keepRunning } from './keep-running.ts';
import type { Program } from './program.ts';

interface Member {
  readonly program: Program;
  stop(): Promise<void>;
}

/** The programs that run. It outlives reloads. */
export class Fleet {
  readonly #log: Logger;
  readonly #predecessorsGone: Promise<void>;
  #members: Member[] = [];
  /** Resolves when all that were told to stop have done so. */
  #retired: Promise<unknown> = Promise.resolve();

  /** After an upgrade, the old process has the programs for as long as it runs. */
  constructor(log: Logger, predecessorsGone: Promise<void>) {
    this.#predecessorsGone = predecessorsGone;
    this.#log = log;
  }

  /** Makes these the programs that run. Those that run already are left alone. */
  switchTo(programs: readonly Program[]): void {
    const unclaimed = [...this.#members];
    const kept = programs.map((program) => {
      const index = unclaimed.findIndex((member) => isDeepStrictEqual(member.program, program));
      return index < 0 || program.restartsOnReload ? undefined : unclaimed.splice(index, 1)[0];
    });
    const stopping = [this.#retired, ...unclaimed.map((member) => member.stop())];
    this.#retired = Promise.all(stopping).then(() => undefined);
    this.#members = programs.map((program, index) => kept[index] ?? this.#start(program));
  }

  async close(): Promise<void> {
    this.switchTo([]);
    await this.#retired;
  }

  /** A new program waits for the retired ones, since it may need their port. */
  #start(program: Program): Member {
    const abort = new AbortController();
    // Only the program's name is logged, since arguments may hold secrets.
    const log = this.#log.with({ command: program.command[0], replica: program.replica });
    const turn = Promise.race([this.#predecessorsGone, once(abort.signal, 'abort')]);
    const done = Promise.all([this.#retired, turn]).then(() =>
      keepRunning(program, log, abort.signal),
    );
    return {
      program,
      stop() {
        abort.abort();
        return done;
      },
    };
  }
}
