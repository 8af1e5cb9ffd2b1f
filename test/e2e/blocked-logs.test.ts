import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { describe, test } from 'vitest';
import { send } from '../kit/client.ts';
import { CONFINED, workspace } from '../support/program.ts';
import { lacks } from '../support/tools.ts';

/** `/big` logs 100 KB, so 200 of them are more than a backlog holds. */
const FLOOD = 200;

/** One site that logs to each of `outputs`, and another that logs to a file and serves files. */
const caddyfile = (...outputs) => `{
  ${CONFINED}
  admin 127.0.0.1:{$PORT_ADMIN}
  workers 2
  log {
    output file default.log
  }
  ${outputs.map((output, n) => `log to${n} {\ninclude http.log.access.one\noutput ${output}\n}`).join('\n')}
}
:{$PORT} {
  log one
  log_append /big padding ${'x'.repeat(100_000)}
  respond logged
}
:{$PORT_OTHER} {
  log {
    output file other.log
  }
  file_server
}`;

async function spaceFor(...outputs) {
  const space = await workspace({ Caddyfile: caddyfile(...outputs), file: 'f'.repeat(500_000) });
  const read = (name) => fs.readFileSync(path.resolve(space.dir, name), 'utf8');
  return Object.assign(space, {
    read,
    async flood(count = FLOOD) {
      for (let i = 0; i < count; i++) await space.send('/big');
    },
    async dropped() {
      const { text } = await send(space.ports.PORT_ADMIN, '/metrics');
      return Number(/^tsddy_log_entries_dropped_total.* (\d+)$/m.exec(text)?.[1] ?? 0);
    },
    /** Another site serves a file and logs that, and a reload goes through. */
    async expectOthersToWork(expect) {
      expect((await send(space.ports.PORT_OTHER, '/file')).text).toHaveLength(500_000);
      await expect.poll(() => read('other.log')).toContain('"uri":"/file"');
      expect((await space.run(['reload', '--force'])).status).toBe(0);
    },
  });
}

const entriesIn = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .filter(({ msg }) => msg === 'handled request').length;

async function stopped({ child }, signal = 'SIGTERM') {
  child.kill(signal);
  const [status] = await once(child, 'exit');
  for (const stream of [child.stdout, child.stderr]) stream.resume();
  return status;
}

/** Each gives a server whose log is not read, and the way to start reading and to see what came. */
const BLOCKED = {
  ...Object.fromEntries(
    ['stdout', 'stderr', 'file /dev/stdout'].map((output) => [
      output,
      async () => {
        const space = await spaceFor(output);
        const running = await space.serve();
        const name = output === 'stderr' ? 'stderr' : 'stdout';
        const stream = running.child[name].pause();
        return { space, running, resume: () => stream.resume(), received: () => running[name] };
      },
    ]),
  ),

  async 'a FIFO without a reader'() {
    const space = await spaceFor('file fifo');
    const fifo = path.join(space.dir, 'fifo');
    execFileSync('mkfifo', [fifo]);
    let text = '';
    const resume = () => {
      const fd = fs.openSync(fifo, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
      new net.Socket({ fd, writable: false }).on('data', (bytes) => (text += bytes));
    };
    return { space, running: await space.serve(), resume, received: () => text };
  },

  async 'a socket'() {
    const space = await spaceFor('net unix/{$DIR}/log.sock');
    const peer = net.createServer({ pauseOnConnect: true }).listen(`${space.dir}/log.sock`);
    const [running, [socket]] = await Promise.all([space.serve(), once(peer, 'connection')]);
    peer.close();
    let text = '';
    const resume = () => socket.on('data', (bytes) => (text += bytes)).resume();
    return { space, running, resume, received: () => text };
  },

  async 'a hung disk with more logs than the pool has threads'(onTestFinished) {
    const disk = fs.mkdtempSync('/dev/shm/tsddy-');
    onTestFinished(() => fs.rmSync(disk, { recursive: true }));
    const quiet = [1, 2, 3, 4].map(
      (n) => `file ${disk}/${n}.log\nsampling {\nfirst 1\ninterval 24h\nthereafter 1000\n}`,
    );
    const space = await spaceFor(`file ${disk}/a.log`, ...quiet);
    const [library, flag] = [`${space.dir}/hung.so`, `${space.dir}/hung`];
    const source = path.join(import.meta.dirname, 'fixtures/hung-disk.c');
    execFileSync('gcc', ['-shared', '-fPIC', '-o', library, source]);
    fs.writeFileSync(flag, '');
    const env = { LD_PRELOAD: library, HUNG_FOLDER: disk, HUNG_WHILE: flag };
    const running = await space.serve(['run'], { env });
    return {
      space,
      running,
      resume: () => fs.rmSync(flag),
      received: () => space.read(`${disk}/a.log`),
    };
  },
};

const canMock = process.platform === 'linux' && !lacks('gcc', '/usr/include/dlfcn.h');

describe.runIf(canMock).for(Object.keys(BLOCKED))('a log to %s', (name) => {
  test('holds up nobody, and accounts for each entry once it is read', async (context) => {
    const { expect, onTestFinished } = context;
    const { space, running, resume, received } = await BLOCKED[name](onTestFinished);
    await using _ = space;
    await space.flood();
    await space.expectOthersToWork(expect);
    const dropped = await space.dropped();
    expect(dropped).toBeGreaterThan(20);
    resume();
    await expect.poll(() => running.stderr).toContain('is written again');
    const recovery = running.logs().find(({ msg }) => msg.endsWith('is written again'));
    expect(recovery.entries_lost).toBe(dropped);
    // The line that announces the trouble is among those that standard error may lose.
    const slack = name === 'stderr' ? 1 : 0;
    await expect.poll(() => entriesIn(received())).toBeGreaterThanOrEqual(FLOOD - dropped);
    expect(entriesIn(received())).toBeLessThanOrEqual(FLOOD - dropped + slack);
  });

  test('does not hold up a stop', async ({ expect, onTestFinished }) => {
    const { space, running } = await BLOCKED[name](onTestFinished);
    await using _ = space;
    await space.flood(20);
    expect(await stopped(running)).toBe(0);
  });
});

describe.runIf(process.platform === 'linux')('healthy logs', () => {
  test.for(['SIGTERM', 'SIGQUIT'])('lose nothing on %s', async (signal, { expect }) => {
    await using space = await spaceFor('stdout', 'file a.log');
    const running = await space.serve();
    await Promise.all(Array.from({ length: 5 }, () => space.flood(10)));
    await stopped(running, signal);
    await running.exited;
    expect([running.stdout, space.read('a.log')].map(entriesIn)).toEqual([50, 50]);
  });
});
