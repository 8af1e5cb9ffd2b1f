import { describe, expect, test } from 'vitest';
import { probed } from '../support/probed.ts';
import { dial } from '../support/sites.ts';
import { findTool, lacks } from '../support/tools.ts';

const SITE = `
  log {
    output file access.log
  }
  encode
  respond /small hello
  handle_path /proxied/* {
    reverse_proxy 127.0.0.1:{$PORT}
  }
  file_server`;
const files = { 'large.txt': Buffer.alloc(3_000_000, 'text '), 'page.txt': 'text '.repeat(500) };

/** Runs `work` for a fifth of `total` to fill the caches, and expects the rest to leave nothing. */
async function expectFlat(server, total, work) {
  await work(total / 5);
  const before = await server.ask('/resources');
  await work(total - total / 5);
  const growth = async () => {
    const after = await server.ask('/resources');
    const most = (key) =>
      Math.max(...after.threads.map((each, i) => each[key] - before.threads[i][key]));
    const grown = {
      megabytes: most('heap') / 1e6,
      handles: most('active'),
      descriptors: after.descriptors - before.descriptors,
    };
    // What is left of this allowance is compiled code and pooled connections, which are bounded.
    return Object.entries(grown).filter(
      ([key, amount]) => amount > { megabytes: 3, handles: 32, descriptors: 64 }[key],
    );
  };
  await expect.poll(growth, { interval: 500 }).toEqual([]);
}

describe('over a long life', { timeout: 300_000 }, () => {
  test('1,000 reloads leave heap, handles, timers and descriptors flat', async () => {
    await using server = await probed({ site: SITE, files, options: 'log {\nlevel warn\n}' });
    const config = await server.adapted();
    await expectFlat(server, 1000, async (times) => {
      for (let i = 0; i < times; i++) {
        expect((await server.load(config)).status).toBe(200);
        expect((await server.send('/proxied/page.txt')).status).toBe(200);
      }
    });
  });

  test('so do 100,000 requests, of which many are abandoned halfway', async () => {
    await using server = await probed({ site: SITE, files });
    const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
    const gzip = 'Accept-Encoding: gzip\r\n';
    const whole = [...Array(16).fill(get('/small')), get('/page.txt', gzip), get('/proxied/small')];
    const halves = [
      get('/large.txt'),
      get('/proxied/large.txt', gzip),
      'POST /proxied/small HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\nhalf',
      get('/small') + 'GET /small HTTP/1.1\r\nHo',
    ];
    // Each connection makes 18 requests and then leaves during two more.
    async function visit(turn) {
      using wire = await dial(server.port);
      const answers = (count) =>
        new Promise((resolve) => {
          wire.socket.on(
            'data',
            () => wire.received.split('HTTP/1.1 200').length > count && resolve(),
          );
        });
      wire.write(whole.join(''));
      await answers(whole.length);
      wire.write(halves[turn % halves.length] + get('/large.txt'));
      await Promise.race([answers(whole.length + 1), wire.closed]);
    }
    await expectFlat(server, 100_000, async (requests) => {
      let left = requests / 20;
      await Promise.all(
        Array.from({ length: 8 }, async () => {
          while (left-- > 0) await visit(left + 4);
        }),
      );
    });
  });
});

test.skipIf(lacks('prlimit'))('running out of descriptors is logged, and passes', async () => {
  await using server = await probed({ launcher: [findTool('prlimit'), '--nofile=150'] });
  const wires = await Array.fromAsync({ length: 200 }, () => dial(server.port));
  await expect.poll(() => server.running.stderr).toContain('out of file descriptors');
  for (const wire of wires) wire.socket.destroy();
  await expect.poll(() => server.ask('/count').catch(() => 0)).toBeGreaterThan(0);
});
