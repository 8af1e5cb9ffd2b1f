// Unix process groups. Only Linux tells who is whose child; elsewhere nothing is found.
import { readdirSync, readFileSync } from 'node:fs';

/** Sends a signal, or none with 0, and tells whether the group has a member. */
export function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch {
    return false;
  }
}

/** What `read` finds, or nothing for a process that has just ended. */
function unlessGone(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}

const wordsOf = (text: string) => text.split(' ').filter(Boolean);

function statusOf(pid: string) {
  const [state, , group] = unlessGone(() => {
    const text = readFileSync(`/proc/${pid}/stat`, 'latin1');
    // The program's name comes first, in parentheses, and may hold any character.
    return wordsOf(text.slice(text.lastIndexOf(')') + 1));
  });
  return { isZombie: state === 'Z', group: Number(group) };
}

function childrenOf(pid: string): string[] {
  return unlessGone(() => readdirSync(`/proc/${pid}/task`)).flatMap((thread) =>
    unlessGone(() => wordsOf(readFileSync(`/proc/${pid}/task/${thread}/children`, 'latin1'))),
  );
}

/** The groups that these processes and their descendants have founded. */
export function groupsBelow(roots: Iterable<number>): number[] {
  const family = new Set(Array.from(roots, String));
  for (const pid of family) for (const child of childrenOf(pid)) family.add(child);
  return [...family].filter((pid) => statusOf(pid).group === Number(pid)).map(Number);
}

/** Whether a member of any group still runs. In a container, ended ones may never be reaped. */
export function anyRuns(groups: ReadonlySet<number>): boolean {
  if (![...groups].some((group) => signalGroup(group, 0))) return false;
  const runs = (pid: string) => {
    const { isZombie, group } = statusOf(pid);
    return groups.has(group) && !isZombie;
  };
  if ([...groups].map(String).some(runs)) return true;
  const all = unlessGone(() => readdirSync('/proc')).filter((name) => /^\d+$/.test(name));
  return all.length === 0 || all.some(runs);
}
