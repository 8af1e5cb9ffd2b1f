import { isatty } from 'node:tty';
import type { LogWriter } from '../../../sdk/index.ts';

/** What may wait for a reader that has stalled. Beyond it, entries are dropped and counted. */
export const MOST_BACKLOG = 16 * 1024 * 1024;

/** Tells of trouble with a log on standard error, since the log itself cannot be trusted with it. */
export function reportTrouble(level: 'info' | 'error', msg: string, fields: object): void {
  const entry = { level, ts: Date.now() / 1000, logger: 'logging', msg, ...fields };
  standardStream('stderr').write([`${JSON.stringify(entry)}\n`]);
}

const dropped = { stdout: 0, stderr: 0 };

/** A writer to standard output or standard error. */
export function standardStream(name: 'stdout' | 'stderr'): LogWriter {
  const stream = process[name];
  return {
    terminal: isatty(stream.fd),
    write(entries) {
      if (stream.writableLength > MOST_BACKLOG) {
        dropped[name] += entries.length;
        return;
      }
      const lost = dropped[name];
      dropped[name] = 0;
      if (lost > 0) reportTrouble('error', `${name} was not being read`, { entries_lost: lost });
      stream.write(entries.join(''));
    },
  };
}
