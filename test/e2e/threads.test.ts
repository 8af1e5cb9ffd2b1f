import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { describe, test } from 'vitest';
import { PROBED, probed } from '../support/probed.ts';
import { dial } from '../support/sites.ts';

/** Has one worker block, and resolves when new connections no longer go to it. */
async function block(server, target, expect) {
  const outcome = server.ask(target).catch((error) => error.code);
  await expect.poll(() => server.running.stderr).toContain('blocking');
  // A scrape waits for every worker until it is known to be silent.
  expect((await server.admin('/metrics')).status).toBe(200);
  return { outcome };
}

describe.concurrent('worker threads', () => {
  test('connections are spread, and counters, singletons, logs and metrics are one', async ({
    expect,
  }) => {
    await using server = await probed({
      options:
        'metrics\nlog {\noutput file all.log\nsampling {\ninterval 24h\nfirst 3\nthereafter 1000\n}\n}',
      site: 'metrics /metrics',
    });
    expect(new Set(await server.askOften('/thread', 8))).toEqual(new Set([1, 2]));
    expect(await server.askOften('/count', 4)).toEqual([1, 2, 3, 4]);
    expect(await server.askOften('/tally', 4)).toEqual([1, 2, 3, 4]);
    await server.askOften('/log', 8);
    await expect
      .poll(async () => (await server.send('/metrics')).text)
      .toContain('caddy_http_requests_total{handler="probe",server="srv0"} 25\n');
    await server.running[Symbol.asyncDispose]();
    const log = await readFile(path.join(server.dir, 'all.log'), 'utf8');
    expect(log.match(/"probed"/g)).toHaveLength(3);
  });

  test('a config that one worker refuses is rolled back on all', async ({ expect }) => {
    await using server = await probed({ site: 'respond old' });
    const config = await server.adapted();
    const [route] = config.apps.http.servers.srv0.routes;
    route.handle = [
      { handler: 'probe', refuseOn: 2 },
      { handler: 'static_response', body: 'new' },
    ];
    const refused = await server.load(config);
    expect([refused.status, refused.text]).toEqual([
      400,
      expect.stringContaining('thread 2 refuses'),
    ]);
    for (let i = 0; i < 4; i++) expect((await server.send('/')).text).toBe('old');
  });

  test('counters and connections outlive a reload that changes the number of workers', async ({
    expect,
  }) => {
    await using server = await probed();
    const wires = [await dial(server.port), await dial(server.port)];
    const countOnEach = async (counts) => {
      for (const [index, wire] of wires.entries()) {
        wire.write('GET /count HTTP/1.1\r\nHost: a\r\n\r\n');
        await expect.poll(() => wire.received).toMatch(new RegExp(`\n${counts[index]}$`));
      }
    };
    await countOnEach([1, 2]);
    expect((await server.load({ ...(await server.adapted()), workers: 1 })).status).toBe(200);
    await countOnEach([3, 4]);
    expect(new Set(await server.askOften('/thread', 4))).toEqual(new Set([1]));
  });

  test('a worker that dies is replaced, and what it held is given back', async ({ expect }) => {
    await using server = await probed();
    await expect(server.send('/exit')).rejects.toThrow('hang up');
    await expect.poll(async () => new Set(await server.askOften('/thread', 4)).size).toBe(2);
    expect(await server.ask('/held')).toBe(0);
    expect(server.running.stderr).toContain('a worker ended and will be replaced');
  });

  test('a worker in an endless loop is replaced, while the other, scrapes and reloads go on', async ({
    expect,
  }) => {
    await using server = await probed();
    const { outcome } = await block(server, '/spin', expect);
    expect(new Set(await server.askOften('/thread', 4)).size).toBe(1);
    expect(server.running.stderr).not.toContain('it was stuck');
    expect((await server.load(await server.adapted())).status).toBe(200);
    expect(await outcome).toBe('ECONNRESET');
    await expect.poll(async () => new Set(await server.askOften('/thread', 4)).size).toBe(2);
    expect(server.running.logs()).toContainEqual(
      expect.objectContaining({ cause: 'it was stuck' }),
    );
  });

  test('connections wait for a new worker when the only one is stuck', async ({ expect }) => {
    await using server = await probed({ workers: 1 });
    await block(server, '/spin', expect);
    const waiting = Array.from({ length: 3 }, () => server.ask('/thread'));
    expect(await Promise.all(waiting)).toEqual([1, 1, 1]);
  });

  test('the main thread does not stand in for a worker that is being replaced', async ({
    expect,
  }) => {
    await using server = await probed({ workers: 1 });
    await expect(server.send('/exit')).rejects.toThrow('hang up');
    await expect.poll(() => server.running.stderr, { interval: 5 }).toContain('will be replaced');
    expect(await server.ask('/thread')).toBe(1);
  });

  test('a call to every thread reaches a worker that was silent for a while', async ({
    expect,
  }) => {
    await using server = await probed();
    const { outcome } = await block(server, '/nap', expect);
    await server.ask('/mark');
    await outcome;
    await expect.poll(async () => new Set(await server.askOften('/thread', 4)).size).toBe(2);
    expect(await server.askOften('/marks', 4)).toEqual([1, 1, 1, 1]);
  });

  test.for([0, 2])(
    'a failed cleanup on thread %i gives exit status 3',
    async (thread, { expect }) => {
      await using server = await probed();
      const config = await server.adapted();
      config.apps.http.servers.srv0.routes[0].handle[0].failCleanupOn = thread;
      await server.load(config);
      expect((await server.admin('/stop', { method: 'POST' })).status).toBe(200);
      expect(await server.running.exited).toBe(3);
      expect(server.running.stderr).toContain('the cleanup broke');
    },
  );

  test("a plugin's unhandled rejection is logged with its package and ends nothing", async ({
    expect,
  }) => {
    await using server = await probed();
    await server.ask('/reject');
    await expect
      .poll(() => server.running.logs().find(({ msg }) => msg === 'unhandled rejection'))
      .toMatchObject({ level: 'error', error: 'no stack at all', package: '@test/probe' });
    expect(new Set(await server.askOften('/thread', 8)).size).toBe(2);
  });

  test('a second server on the same port is refused, without a stack trace', async ({ expect }) => {
    await using server = await probed();
    await server.write({ second: PROBED({ admin: 'off' }) });
    const { status, stderr } = await server.run([
      'run',
      '--config',
      'second',
      '--adapter',
      'caddyfile',
    ]);
    expect(status).toBe(1);
    expect(stderr).toContain(
      `cannot listen on 127.0.0.1:${server.port}: the address is already in use`,
    );
    expect(stderr).not.toMatch(/^\s+at .*:\d+:\d+/m);
  });
});
