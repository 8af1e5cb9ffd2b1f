import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, test } from 'vitest';
import { send } from '../kit/client.ts';
import { freePort } from '../kit/ports.ts';
import { makeAuthority, visit } from '../support/certificates.ts';
import { probed } from '../support/probed.ts';
import { dial } from '../support/sites.ts';

/** A test may listen on all addresses only where there are no others: under `unshare --net`, say. */
const HAS_NETWORK = Object.values(os.networkInterfaces())
  .flat()
  .some(({ internal }) => !internal);

async function threadAt(place) {
  const request = http.get({ ...place, path: '/thread', agent: false });
  return Number(await text((await once(request, 'response'))[0]));
}

/** Loads the server's config with other addresses for its site. */
async function moveTo(server, listen, more = {}) {
  const config = await server.adapted();
  config.apps.http.servers.srv0.listen = listen;
  const { status, text: reason } = await server.load({ ...config, ...more });
  if (status !== 200) throw new Error(reason);
}

async function whileMainIsBlocked(server, expect, work) {
  await server.ask('/block-main');
  await expect.poll(() => server.ask('/main-blocked')).toBe(true);
  try {
    await work();
  } finally {
    await server.ask('/free-main');
  }
}

describe.concurrent('accepting', () => {
  test('a blocked main thread delays no client, and calls to it are bounded', async ({
    expect,
  }) => {
    await using server = await probed();
    const socketPath = path.join(server.dir, 'site.sock');
    await moveTo(server, [`127.0.0.1:${server.port}`, `unix/${socketPath}`]);
    await whileMainIsBlocked(server, expect, async () => {
      expect(new Set(await server.askOften('/thread', 16))).toEqual(new Set([1, 2]));
      expect(await threadAt({ socketPath })).toBeGreaterThan(0);
      expect(await server.ask('/flood-main')).toContain('32 MiB of calls already wait');
    });
    await expect.poll(() => server.askOften('/tally', 4).catch(() => [])).toHaveLength(4);
  });

  test('nor does it delay the first handshake for a name that has a certificate', async ({
    expect,
  }) => {
    const { cert, key } = await (await makeAuthority()).issue('*.loaded.test');
    const managed = Array.from({ length: 3 }, (_, index) => `site${index}.localhost`);
    const sites = `${managed} {\ntls internal\nrespond ok\n}\n*.loaded.test {\ntls cert.pem key.pem\nrespond ok\n}`;
    await using server = await probed({
      files: { 'cert.pem': cert, 'key.pem': key },
      sites: sites.replaceAll(',', ', '),
    });
    await expect.poll(() => server.running.stderr.match(/certificate obtained/g)).toHaveLength(3);
    // A reload gives the workers new caches, with no answer in them.
    await server.load(await server.adapted());
    await whileMainIsBlocked(server, expect, async () => {
      for (const name of [...managed, 'a.loaded.test']) {
        const { certificate, status } = await visit(server.ports.PORT_HTTPS, name);
        expect([status, certificate.checkHost(name)]).toEqual([200, expect.any(String)]);
      }
    });
  });

  test('clients that have queued up are all served, over TCP and Unix sockets', async ({
    expect,
  }) => {
    await using server = await probed({ workers: 1 });
    const places = [
      { host: '127.0.0.1', port: server.port },
      { socketPath: path.join(server.dir, 'site.sock') },
    ];
    await moveTo(server, [`127.0.0.1:${server.port}`, `unix/${places[1].socketPath}`]);
    // The only worker is replaced, and the clients wait for the new one.
    await expect(server.send('/exit')).rejects.toThrow('hang up');
    await expect.poll(() => server.running.stderr, { interval: 5 }).toContain('will be replaced');
    const answers = Array.from({ length: 200 }, (_, index) => threadAt(places[index % 2]));
    expect(new Set(await Promise.all(answers))).toEqual(new Set([1]));
  });

  test('connections that come at once and stay are spread over the workers', async ({ expect }) => {
    await using server = await probed();
    const wires = await Promise.all(Array.from({ length: 40 }, () => dial(server.port)));
    for (const wire of wires) wire.write('GET /thread HTTP/1.1\r\nHost: a\r\n\r\n');
    await expect.poll(() => wires.every(({ received }) => /\n\d$/.test(received))).toBe(true);
    expect(new Set(wires.map(({ received }) => received.at(-1)))).toEqual(new Set(['1', '2']));
    for (const wire of wires) wire.socket.destroy();
  });

  test.skipIf(HAS_NETWORK)(
    'a port is widened, shared with the admin API, and narrowed',
    async ({ expect }) => {
      await using server = await probed();
      const { port } = server;
      await moveTo(server, [`:${port}`]);
      expect(await threadAt({ host: '127.0.0.1', port })).toBeGreaterThan(0);

      const config = await server.adapted();
      await moveTo(server, [`:${port}`], {
        admin: { ...config.admin, listen: `127.0.0.1:${port}` },
      });
      const headers = { Host: `127.0.0.1:${port}`, 'Content-Type': 'application/json' };
      expect((await send(port, '/config/workers', { headers })).text).toBe('2\n');
      const body = JSON.stringify(config);
      expect((await send(port, '/load', { method: 'POST', headers, body })).status).toBe(200);

      await moveTo(server, [`127.0.0.1:${port}`]);
      expect(await server.ask('/thread')).toBeGreaterThan(0);
    },
  );

  test('a port that no config has any more is given up by every thread', async ({ expect }) => {
    await using server = await probed();
    await moveTo(server, [`127.0.0.1:${await freePort()}`]);
    await expect(server.ask('/thread')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('the main thread takes over when the workers go, and gives way again', async ({
    expect,
  }) => {
    await using server = await probed();
    const config = await server.adapted();
    await server.load({ ...config, workers: 0 });
    expect(new Set(await server.askOften('/thread', 4))).toEqual(new Set([0]));
    await server.load({ ...config, workers: 1 });
    expect(new Set(await server.askOften('/thread', 4))).toEqual(new Set([1]));
  });

  test('an inherited socket outlives the configs that use it', async ({ expect }) => {
    const holder = net.createServer().listen(0, '127.0.0.1');
    await once(holder, 'listening');
    const place = { host: '127.0.0.1', port: holder.address().port };
    await using server = await probed({ stdio: ['pipe', 'pipe', 'pipe', holder._handle.fd] });
    holder.close();
    await moveTo(server, ['fd/3']);
    expect(await threadAt(place)).toBeGreaterThan(0);
    await moveTo(server, [`127.0.0.1:${server.port}`]);
    const early = threadAt(place);
    await expect(moveTo(server, ['fd/3', 'fd/999'])).rejects.toThrow('no such descriptor');
    await moveTo(server, ['fd/3']);
    expect(await early).toBeGreaterThan(0);
  });
});
