import fs from 'node:fs';
import { Backlog, Flow } from '../backlog.ts';
import { DiskFile } from './disk.ts';
import { Pipe } from './pipe.ts';

type Name = 'stdout' | 'stderr';

/** Takes entries without ever waiting. */
export interface Stream {
  readonly flow: Flow;
  write(entries: readonly string[]): void;
}

const streams = new Map<string, Stream>();

export const identityOf = ({ dev, ino }: fs.Stats) => `${dev} ${ino}`;

function open(name: Name, stats: fs.Stats): Stream {
  const stream = process[name];
  if (stats.isFile()) {
    const file = new DiskFile(stream.fd, stats.dev);
    return new Backlog(new Flow('file', name), file);
  }
  // There only Node's own stream speaks the console's encoding, and no pipe can be non-blocking.
  if (process.platform === 'win32') {
    const write = (entries: readonly string[]) => stream.write(entries.join(''));
    return new Backlog(new Flow('pipe', name), { write });
  }
  // Node makes a terminal blocking, and any program that shares a pipe can make that blocking.
  const { _handle: handle } = Object(stream);
  return new Pipe(name, stream.fd, () => handle?.setBlocking(false));
}

const identities: Partial<Record<Name, string>> = {};

/** Standard output or error. If both lead to one place they are one stream, so that no line is torn. */
export function standardStream(name: Name): Stream {
  const stats = () => fs.fstatSync(process[name].fd);
  const identity = (identities[name] ??= process.platform === 'win32' ? name : identityOf(stats()));
  return streams.getOrInsertComputed(identity, () => open(name, stats()));
}

/** The standard stream that a name such as /dev/stdout leads to, if there is one. */
export function standardStreamAt(stats: fs.Stats): Stream | undefined {
  const both = [standardStream('stderr'), standardStream('stdout')];
  return both.find((stream) => stream === streams.get(identityOf(stats)));
}

/** A standard stream is never closed, but a stop waits for it. */
export const settle = (stream: Stream) => stream.flow.settled();
