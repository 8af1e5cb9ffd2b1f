// The old process's side of an upgrade: starts the new one, and waits until that serves.
import { spawn, type ChildProcess } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import type net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError } from '../../../sdk/index.ts';
import { Channel, CHANNEL_VARIABLE, type Briefing, type Outcome } from './protocol.ts';

/** How long a new process that is no longer wanted gets to end by itself. */
const EXIT_PATIENCE_MS = 2000;

/**
 * systemd notices the end of a service only if that is its own child. So the new process starts below
 * a shell, and is orphaned by the end of that shell. The `exit` keeps the shell from becoming it.
 */
const BELOW_SHELL = ['/bin/sh', '-c', '"$@"; exit $?', 'sh'] as const;

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'it may not be executed',
};

export interface Plan {
  readonly command: readonly [string, ...string[]];
  /** With the descriptors of this process. */
  readonly briefing: Briefing;
  /** Descriptors that keep their numbers. */
  readonly inherited: readonly number[];
  /** Whether the new process is to become a child of the service manager. */
  readonly orphans: boolean;
  /** Whether this process will stand in for the server. */
  readonly standsIn: boolean;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** A new process that serves, and waits to be granted the sockets. */
export interface Successor {
  readonly pid: number;
  readonly channel: Channel;
  readonly standIn: Channel | undefined;
}

/** Numbers the new process's descriptors without gaps, since Node closes on exec only up to a gap. */
function layOut({ briefing, inherited, standsIn }: Plan) {
  const stdio: (number | 'pipe' | 'ignore' | 'inherit')[] = ['ignore', 'inherit', 'inherit'];
  for (const fd of inherited) stdio[fd] = fd;
  let free = 0;
  const place = (source: number | 'pipe') => {
    while (stdio[free] !== undefined) free++;
    stdio[free] = source;
    return free;
  };
  const standIn = standsIn ? 'pipe' : briefing.standIn;
  return {
    channel: place('pipe'),
    briefing: {
      ...briefing,
      sockets: briefing.sockets.map((socket) => ({ ...socket, fd: place(socket.fd) })),
      predecessors: briefing.predecessors.map(place),
      standIn: standIn === undefined ? undefined : place(standIn),
    },
    stdio: Array.from(stdio, (source) => source ?? 'ignore'),
  };
}

function cannotRun(file: string, error: unknown): ConfigError {
  const { code, message } = Object(error);
  return new ConfigError(`cannot run ${file}: ${REASONS[code] ?? message}`, { cause: error });
}

/** A pipe beyond the standard streams is a socket. */
const channelTo = (child: ChildProcess, fd: number) => new Channel(child.stdio[fd] as net.Socket);

/** The new process leads a group, so this reaches it also below a shell. */
function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (pid) process.kill(-pid, signal);
  } catch {
    // It has ended.
  }
}

/** Rejects, with no new process left, unless that one comes to serve. */
export async function startSuccessor(plan: Plan): Promise<Successor> {
  const { command, orphans, timeoutMs, signal } = plan;
  const layout = layOut(plan);
  const [file, ...args] = orphans ? [...BELOW_SHELL, ...command] : command;
  let child: ChildProcess;
  try {
    accessSync(command[0], constants.X_OK);
    // The name decides whose folders are used, and a script is started by that of Node.
    const losesName = path.basename(command[0]) !== path.basename(process.argv0);
    const name = losesName && { TSDDY_INVOKED_AS: process.argv0 };
    const env = { ...name, ...process.env, [CHANNEL_VARIABLE]: String(layout.channel) };
    child = spawn(file, args, { stdio: layout.stdio, env, detached: true });
    await new Promise((resolve, reject) => child.once('spawn', resolve).on('error', reject));
  } catch (error) {
    throw cannotRun(command[0], error);
  }
  const exited = new Promise<string>((resolve) =>
    child.once('exit', (status, cause) => resolve(cause ?? `exit status ${status}`)),
  );
  const abandon = () => signalGroup(child, 'SIGKILL');
  process.once('exit', abandon);
  using _ = { [Symbol.dispose]: () => process.off('exit', abandon) };
  const channel = channelTo(child, layout.channel);
  const standIn = plan.standsIn ? channelTo(child, Number(layout.briefing.standIn)) : undefined;
  channel.send(layout.briefing);

  const early: Promise<Outcome> = exited.then((how) => ({
    error: `it ended before it served (${how})`,
  }));
  const answer = channel.receive<Outcome>().then((outcome) => outcome ?? early);
  const { pid, error } = await Promise.race<Outcome>([
    answer,
    // Something that it has started may keep the channel open.
    early.then((outcome) => sleep(100, outcome)),
    sleep(timeoutMs, undefined, { signal, ref: false }).then(
      () => ({ error: `it did not serve within ${Math.round(timeoutMs / 1000)} s` }),
      () => ({ error: 'the server is stopping' }),
    ),
  ]);

  if (pid !== undefined) {
    if (orphans && child.kill('SIGKILL')) await exited;
    return { pid, channel, standIn };
  }
  // It may have connections already, which it finishes when it hears this.
  channel.end();
  signalGroup(child, 'SIGTERM');
  await Promise.race([Promise.all([exited, channel.ended]), sleep(EXIT_PATIENCE_MS)]);
  abandon();
  channel.close();
  standIn?.close();
  throw new ConfigError(`the new ${command[0]} did not take over: ${error}`);
}
