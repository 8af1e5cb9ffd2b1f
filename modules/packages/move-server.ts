// Has the server that runs a binary move to the one that has just taken its place.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { ConfigError, messageOf, type AdminFlags, type CommandLine } from '../../sdk/index.ts';

/** The admin API's answer when the server has tried, and the new process has not taken over. */
const REFUSAL = /^the admin API answered 500: /;

/** The new process, if the admin API at one of these places is that of a server which runs `program`. */
async function askAdmin(cli: CommandLine, places: readonly AdminFlags[], program: string) {
  const call = { method: 'POST', path: `/upgrade?program=${encodeURIComponent(program)}` };
  for (const place of places) {
    try {
      return Number(JSON.parse(await cli.callAdmin(place, call)).pid);
    } catch (error) {
      if (!REFUSAL.test(messageOf(error))) continue;
      const reason = messageOf(error).replace(REFUSAL, '');
      throw new ConfigError(`the server goes on with the earlier binary: ${reason}`);
    }
  }
  return undefined;
}

/** Only a command that serves catches the signal. It would end any other. */
function signalIfServing(pid: number, program: string): boolean {
  try {
    if (readlinkSync(`/proc/${pid}/exe`) !== `${program} (deleted)`) return false;
    const [, caught] = /^SigCgt:\s*(\w+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8')) ?? [];
    const catches = (BigInt(`0x${caught}`) >> BigInt(constants.signals.SIGUSR2 - 1)) & 1n;
    return catches === 1n && process.kill(pid, 'SIGUSR2');
  } catch {
    // It has ended, or is another user's.
    return false;
  }
}

/** Says what has become of the running server. Throws if that could not move. */
export async function moveServer(cli: CommandLine, places: readonly AdminFlags[], program: string) {
  if (process.platform === 'win32') return 'Restart the server to use it.';
  const moved = await askAdmin(cli, places, program);
  if (moved) return `The server has moved to it, and is now process ${moved}.`;
  const pids = process.platform === 'linux' ? readdirSync('/proc').map(Number) : [];
  const signalled = pids.filter((pid) => pid > 0 && signalIfServing(pid, program));
  return signalled.length > 0
    ? `Sent SIGUSR2 to process ${signalled.join(' and ')}, whose log says whether it has moved.`
    : 'No server that runs it was found. If there is one, send it SIGUSR2.';
}
