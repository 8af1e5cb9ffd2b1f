import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { anyRuns, groupsBelow, signalGroup } from './groups.ts';

const SURVEY_INTERVAL = 1000;
const POLL_INTERVAL = 50;
const KILL_WAIT = 2000;

/**
 * Reads lines of process groups until its input closes, which the system does when the server dies,
 * and then ends those of the last line as `end` does. It takes the leader, its stop signal, and the
 * seconds of grace.
 */
const WATCHDOG = `
while read -r line; do groups=$line; done
send() { found=1; for group in $groups; do kill -s "$1" -- "-$group" && found=0; done; return $found; }
left=$3
send "$2"
while [ "$left" -gt 0 ] && send 0; do
  sleep 1
  kill -s 0 "$1" || send TERM
  left=$((left - 1))
done
send KILL`;

function startWatchdog(
  leader: number,
  stopSignal: NodeJS.Signals,
  gracePeriod: number,
): ChildProcess {
  const args = [leader, stopSignal.slice('SIG'.length), Math.ceil(gracePeriod / 1000)];
  const watchdog = spawn('/bin/sh', ['-c', WATCHDOG, 'watchdog', ...args.map(String)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  // A system without a shell does without the watchdog.
  watchdog.on('error', () => {}).stdin?.on('error', () => {});
  return watchdog;
}

/** A child that leads its own process group, and all that it starts. */
export class Descendants {
  readonly #child: ChildProcess;
  readonly #leader: number;
  readonly #stopSignal: NodeJS.Signals;
  readonly #gracePeriod: number;
  readonly #watchdog?: ChildProcess;
  readonly #surveys?: NodeJS.Timeout;
  #groups = new Set<number>();

  constructor(child: ChildProcess, stopSignal: NodeJS.Signals, gracePeriod: number) {
    this.#child = child;
    this.#leader = Number(child.pid);
    this.#stopSignal = stopSignal;
    this.#gracePeriod = gracePeriod;
    if (process.platform === 'win32') return;
    this.#watchdog = startWatchdog(this.#leader, stopSignal, gracePeriod);
    this.#track([this.#leader]);
    // Once a parent has died its children cannot be traced, so they are noted while it lives.
    this.#surveys = setInterval(() => this.#survey(), SURVEY_INTERVAL);
  }

  /** Leaves out those that have moved to another group. */
  releaseDaemons(): void {
    this.#track([...this.#groups].filter((group) => group === this.#leader));
  }

  /** Ends all that still run. False if that took force. */
  async end(): Promise<boolean> {
    if (process.platform === 'win32') return this.#endOnWindows();
    this.#send(this.#stopSignal);
    const deadline = performance.now() + this.#gracePeriod;
    await until(() => this.#hasExited(), deadline);
    // A shell has its background jobs ignore SIGINT, and other signals may mean nothing to them.
    if (this.#stopSignal !== 'SIGTERM') this.#send('SIGTERM');
    const isOver = () => this.#hasExited() && !anyRuns(this.#groups);
    const graceful = await until(isOver, deadline);
    if (!graceful) {
      this.#send('SIGKILL');
      await until(isOver, performance.now() + KILL_WAIT);
    }
    clearInterval(this.#surveys);
    this.#watchdog?.stdin?.end('\n');
    return graceful;
  }

  async #endOnWindows(): Promise<boolean> {
    if (this.#hasExited()) return true;
    const args = ['/pid', String(this.#leader), '/t', '/f'];
    await new Promise((resolve) => execFile('taskkill', args, resolve));
    return true;
  }

  #hasExited(): boolean {
    return this.#child.exitCode !== null || this.#child.signalCode !== null;
  }

  #send(signal: NodeJS.Signals): void {
    this.#survey();
    for (const group of this.#groups) signalGroup(group, signal);
  }

  /** Adds new groups, and drops empty ones, whose numbers the system may give to strangers. */
  #survey(): void {
    const left = [...this.#groups].filter((group) => signalGroup(group, 0));
    this.#track([...left, ...groupsBelow(left)]);
  }

  #track(groups: readonly number[]): void {
    this.#groups = new Set(groups);
    this.#watchdog?.stdin?.write(`${[...this.#groups].join(' ')}\n`);
  }
}

/** Whether the condition has come true by the deadline. */
async function until(condition: () => boolean, deadline: number): Promise<boolean> {
  while (!condition()) {
    if (performance.now() >= deadline) return false;
    await sleep(POLL_INTERVAL);
  }
  return true;
}
