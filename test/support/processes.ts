// Looks at the processes that a test has had the server start.
import { readFileSync } from 'node:fs';

/** Whether a process still runs. One that has ended but is not yet reaped does not. */
export function isRunning(pid) {
  if (!(Number(pid) > 0)) throw new Error(`"${pid}" is not a process ID`);
  try {
    if (process.platform !== 'linux') return process.kill(Number(pid), 0);
    return !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

/** A Node script that starts a child in its group and one in a new session, and prints all IDs. */
export const FAMILY = `
const { spawn } = require('node:child_process');
const pids = [false, true].map((detached) => spawn('sleep', ['120'], { detached, stdio: 'ignore' }).pid);
console.log('family', process.pid, ...pids);
`;

/** The IDs that `FAMILY` has printed, from the lines of output; none so far is an empty list. */
export const familyIn = (lines) =>
  lines.flatMap((line) => (line?.startsWith('family ') ? line.split(' ').slice(1) : []));

/** The lines that commands have written to a test server's log. */
export const outputOf = (server) =>
  server.logs.filter(({ message }) => message === 'output').map(({ fields }) => fields.text);
