// Looks at the processes that a test has had the server start.
import { spawnSync } from 'node:child_process';

/** Whether a process still runs. One that has ended but is not yet reaped does not. */
export function isRunning(pid) {
  const { stdout, error } = spawnSync('ps', ['-o', 'stat=', '-p', String(pid)]);
  if (error) throw error;
  return /^[^Z]/.test(String(stdout).trim());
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
