import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { CONFINED, workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const caddyfile = (site) =>
  `{\n${CONFINED}\nadmin off\nworkers 3\n}\n:{$PORT} {\n${site}\nrespond ok\n}\n`;
const as = (credentials) => ({ headers: { Authorization: `Basic ${btoa(credentials)}` } });

test('a rate limit is exact across threads', async () => {
  const limit = 'rate_limit {\nzone all {\nkey {remote_host}\nevents 25\nwindow 1h\n}\n}';
  await using space = await workspace({ Caddyfile: caddyfile(limit) });
  await space.serve();
  const replies = await Promise.all(Array.from({ length: 100 }, () => space.send('/')));
  const { 200: passed, 429: refused } = Object.groupBy(replies, ({ status }) => status);
  expect([passed.length, refused.length]).toEqual([25, 75]);
});

test('what hash-password prints lets its user in, on every thread', async () => {
  await using space = await workspace();
  const bcrypt = await space.run(['hash-password', '--bcrypt-cost', '5'], { input: 'one\r\n' });
  const argon = await space.run([
    'hash-password',
    '-a',
    'argon2id',
    '-p',
    'two',
    '--argon2id-memory',
    '64',
  ]);
  expect(bcrypt.stdout).toMatch(/^\$2a\$05\$\S{53}\n$/);
  expect(argon.stdout).toMatch(/^\$argon2id\$v=19\$m=64,t=1,p=1\$/);
  const site = `basic_auth /a {\nann ${bcrypt.stdout}}\nbasic_auth /b argon2id {\nann ${argon.stdout}}`;
  await space.write({ Caddyfile: caddyfile(site) });
  await space.serve();
  const tries = ['/a one', '/b two', '/a two'].flatMap((each) => Array(6).fill(each.split(' ')));
  const replies = await Promise.all(
    tries.map(([path, word]) => space.send(path, as(`ann:${word}`))),
  );
  expect(replies.map(({ status }) => status)).toEqual([
    ...Array(12).fill(200),
    ...Array(6).fill(401),
  ]);
});

test('hash-password refuses an empty password', async () => {
  await using space = await workspace();
  expect(await space.run(['hash-password'])).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('give a password'),
  });
});

test.skipIf(lacks('curl'))("curl's PROXY header is understood by the workers", async () => {
  const wrappers = 'servers {\nlistener_wrappers {\nproxy_protocol {\nallow 127.0.0.1/32\n}\n}\n}';
  await using space = await workspace({
    Caddyfile: `{\n${CONFINED}\nadmin off\n${wrappers}\n}\n:{$PORT} {\nrespond {remote_host}\n}\n`,
  });
  await space.serve();
  const args = ['-s', '--noproxy', '*', '--haproxy-protocol', `http://127.0.0.1:${space.port}`];
  expect(String(execFileSync(findTool('curl'), args))).toBe('127.0.0.1');
});
