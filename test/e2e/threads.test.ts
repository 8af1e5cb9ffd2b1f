import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { describe, test } from 'vitest';
import { PROBED, probed } from '../support/probed.ts';
import { dial } from '../support/sites.ts';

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

  test('a worker in an endless loop is replaced, while the other and the admin API answer', async ({
    expect,
  }) => {
    await using server = await probed();
    const spinning = server.send('/spin').catch((error) => error.code);
    // Until the worker is known to be stuck, a connection may still be sent to it.
    const soon = () =>
      Promise.race([
        server.ask('/thread').catch(() => {}),
        new Promise((done) => setTimeout(done, 500)),
      ]);
    await expect.poll(soon).toBeTypeOf('number');
    expect((await server.admin('/config/')).status).toBe(200);
    expect(await spinning).toBe('ECONNRESET');
    await expect.poll(async () => new Set(await server.askOften('/thread', 4)).size).toBe(2);
    expect(server.running.logs()).toContainEqual(
      expect.objectContaining({ cause: 'it was stuck' }),
    );
  });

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
