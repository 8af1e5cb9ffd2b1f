import dgram from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { gunzipSync } from 'node:zlib';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { freePort } from '../../../test/kit/index.ts';
import { loggingServer } from '../../../test/support/logs.ts';
import { standardStream } from './standard-streams.ts';

const to = (writer) => loggingServer({ a: { writer, include: ['tested'] } });

/** Collects what is written to standard error. */
function standardError() {
  const written = vi.spyOn(standardStream('stderr'), 'write').mockReturnValue(undefined);
  return () => written.mock.calls.flat(2).join('');
}
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

describe('a log file', () => {
  const file = (more) => to({ output: 'file', filename: '{$DIR}/logs/a.log', ...more });
  const names = (server) => fs.readdirSync(`${server.dir}/logs`).sort();

  test('only its owner can read it, unless a mode says otherwise', async () => {
    const modes = async (options) => {
      await using server = await file(options);
      return ['logs', 'logs/a.log'].map((name) =>
        (fs.statSync(`${server.dir}/${name}`).mode & 0o777).toString(8),
      );
    };
    expect(await modes({})).toEqual(['700', '600']);
    expect(await modes({ mode: '0644', dir_mode: 'from_file' })).toEqual(['755', '644']);
  });

  test('it rolls by size, keeps the newest compressed, and leaves other logs alone', async () => {
    await using server = await file({ roll_size_mb: 1, roll_keep: 2 });
    const neighbour = 'a-other-2020-01-01T00-00-00.000-size.log';
    fs.writeFileSync(`${server.dir}/logs/${neighbour}`, '');
    const read = (name) => fs.readFileSync(`${server.dir}/logs/${name}`);
    const rolled = () =>
      names(server)
        .filter((name) => /^a-\d/.test(name))
        .map((name) => JSON.parse(gunzipSync(read(name))).n)
        .sort();
    for (let n = 1; n <= 5; n++) server.log.info('x'.repeat(600_000), { n });
    await expect.poll(rolled).toEqual([3, 4]);
    expect(JSON.parse(read('a.log')).n).toBe(5);
    expect(names(server)).toContain(neighbour);
  });

  test('it rolls at a time of day', async () => {
    vi.useFakeTimers({ toFake: ['Date', 'setTimeout'], now: Date.UTC(2030, 0, 1, 23, 58, 30) });
    await using server = await file({
      roll_at: ['00:00'],
      roll_compression: 'none',
      roll_keep_days: -1,
    });
    server.log.info('yesterday');
    await expect.poll(() => fs.statSync(`${server.dir}/logs/a.log`).size).toBeGreaterThan(0);
    vi.advanceTimersByTime(60_000);
    expect(names(server)).toEqual(['a.log']);
    vi.advanceTimersByTime(60_000);
    await expect
      .poll(() => names(server))
      .toEqual([expect.stringMatching(/^a-2030-01-02T00-00-\d\d\.\d+-time\.log$/), 'a.log']);
    vi.useRealTimers();
  });

  test('a reload follows a file that logrotate has moved', async () => {
    await using server = await file();
    const read = (name) => fs.readFileSync(`${server.dir}/logs/${name}`, 'utf8');
    server.log.info('before');
    await expect.poll(() => read('a.log')).toContain('before');
    fs.renameSync(`${server.dir}/logs/a.log`, `${server.dir}/logs/a.log.1`);
    await server.host.load(server.host.current(), { force: true });
    server.log.info('after');
    await expect.poll(() => read('a.log')).toContain('after');
    expect(read('a.log.1')).not.toContain('after');
  });

  test('one that cannot be opened refuses the config', async () => {
    await expect(to({ output: 'file', filename: '/dev/null/a.log' })).rejects.toThrow(
      'cannot open the log file',
    );
  });

  test('a full disk is reported once, and the log goes on when there is room', async () => {
    await using server = await file();
    const reported = standardError();
    const full = vi.spyOn(fs, 'write').mockImplementation(() => {
      throw new Error('ENOSPC: no space left on device');
    });
    for (const message of ['lost', 'lost']) server.log.info(message);
    await expect.poll(() => full).toHaveBeenCalledTimes(2);
    full.mockRestore();
    server.log.info('kept');
    await expect.poll(reported).toContain('written again');
    expect(reported().trim().split('\n').map(JSON.parse)).toMatchObject([
      { msg: 'cannot write the log file', error: expect.stringContaining('no space left') },
      { msg: 'the log file is written again', entries_lost: 2 },
    ]);
    expect(JSON.parse(fs.readFileSync(`${server.dir}/logs/a.log`)).msg).toBe('kept');
  });
});

describe('a log socket', () => {
  async function collector(port) {
    const peer = { received: '', sockets: [] };
    const server = net.createServer((socket) => {
      peer.sockets.push(socket.on('data', (bytes) => (peer.received += bytes)));
    });
    await once(server.listen(port, '127.0.0.1'), 'listening');
    const close = () => [...peer.sockets.map((each) => each.destroy()), server.close()];
    return Object.assign(peer, { [Symbol.dispose]: close });
  }

  test('while it is down the entries go to standard error, and then to it again', async () => {
    const port = await freePort();
    const reported = standardError();
    using first = await collector(port);
    await using server = await to({ output: 'net', address: `127.0.0.1:${port}` });
    server.log.info('before');
    await expect.poll(() => first.received).toContain('before');
    first[Symbol.dispose]();
    await expect.poll(reported).toContain('the log socket is down');
    server.log.info('meanwhile');
    expect(reported()).toContain('meanwhile');
    using second = await collector(port);
    await expect.poll(reported).toContain('the log socket is back');
    server.log.info('after');
    await expect.poll(() => second.received).toContain('after');
  });

  test('one that is down at the start refuses the config, unless it may start softly', async () => {
    const reported = standardError();
    const writer = { output: 'net', address: `127.0.0.1:${await freePort()}` };
    await expect(to(writer)).rejects.toThrow(/cannot log to .*the connection was refused/);
    await using server = await to({ ...writer, soft_start: true });
    server.log.info('meanwhile');
    expect(reported()).toContain('meanwhile');
  });

  test('over UDP each entry is a datagram', async () => {
    await using peer = dgram.createSocket('udp4');
    const received = [];
    peer.on('message', (bytes) => received.push(JSON.parse(bytes).msg));
    await once(peer.bind(0, '127.0.0.1'), 'listening');
    await using server = await to({
      output: 'net',
      address: `udp/127.0.0.1:${peer.address().port}`,
    });
    for (const message of ['one', 'two']) server.log.info(message);
    await expect.poll(() => received).toEqual(['one', 'two']);
  });
});
