import { mkdir, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { defineModule, definePlugin, field } from '../../../../sdk/index.ts';
import { startServer } from '../../../../test/kit/index.ts';
import { Scratch } from '../../../../test/kit/scratch.ts';
import { siteOf } from '../../../../test/support/directives.ts';
import { digestOf, MOST_REPORT_BYTES, Report, writeReport } from './report.ts';
import { Zone } from './zone.ts';

const limited = (storage, { events = 3, window = '1h', write = '20ms', more = '' } = {}) =>
  siteOf(`rate_limit {
    zone z {
      key {path}
      events ${events}
      window ${window}
    }
    storage ${storage}
    distributed {
      read_interval 20ms
      write_interval ${write}
      ${more}
    }
  }
  respond ok`);

async function sharedFolder() {
  const scratch = await Scratch.create();
  const folder = `${scratch.dir}/rate_limit/reports`;
  return Object.assign(scratch, {
    folder,
    start: (options) => startServer(limited(`file_system ${scratch.dir}`, options)),
    reports: async () => (await readdir(folder).catch(() => [])).filter((name) => name[0] !== '.'),
  });
}

/** A storage whose every call goes to the function that `open` gives. */
function storagePlugin(name, open) {
  const methods = ['store', 'load', 'delete', 'stat', 'list', 'lock'];
  const storage = defineModule({
    id: `storage.${name}`,
    description: 'A storage in trouble.',
    schema: field.object({}),
    async provision(_, ctx) {
      const call = await open(ctx);
      return Object.fromEntries(methods.map((each) => [each, (...args) => call(each, args)]));
    },
  });
  return [definePlugin({ modules: [storage] })];
}

/** How many of ten requests are let through. */
async function passing(server, target) {
  let passed = 0;
  for (let i = 0; i < 10; i++) passed += Number((await server.send(target)).status === 200);
  return passed;
}

let rounds = 0;

/** Waits until `to` knows all that `from` has let through, which a later key that it refuses shows. */
const told = (from, to) =>
  expect
    .poll(async () => {
      const target = `/round-${rounds++}`;
      await passing(from, target);
      await new Promise((resolve) => setTimeout(resolve, 100));
      return passing(to, target);
    })
    .toBe(0);

const errorsOf = ({ logs }) => logs.filter(({ level }) => level === 'error');

test('two servers let through together what one would, also over a reload', async () => {
  await using shared = await sharedFolder();
  await using a = await shared.start();
  await using b = await shared.start();
  await a.send('/secret');
  await a.reload(limited(`file_system ${shared.dir}`, { write: '30ms' }));
  await told(a, b);
  expect(await passing(b, '/secret')).toBe(2);
  await told(b, a);
  expect(await passing(a, '/secret')).toBe(0);
  expect(Number((await a.send('/secret')).headers['retry-after'])).toBeGreaterThan(3500);
  const reports = await shared.reports();
  expect(reports).toHaveLength(2);
  expect(await readFile(`${shared.folder}/${reports[0]}`, 'utf8')).not.toContain('secret');
});

test('a server that is started again goes on from its last counts', async () => {
  await using shared = await sharedFolder();
  const before = await shared.start({ write: '1h' });
  await before.send('/');
  await before.stop();
  await using after = await shared.start();
  expect(await passing(after, '/')).toBe(2);
});

test.each([
  ['its window has passed', { window: '300ms' }],
  ['purge_age has passed', { more: 'purge_age 300ms' }],
])('the report of a server that is gone is deleted once %s', async (_, options) => {
  await using shared = await sharedFolder();
  const gone = await shared.start(options);
  await passing(gone, '/');
  await gone.stop();
  await using server = await shared.start(options);
  await expect.poll(shared.reports).toEqual([]);
  await expect.poll(() => passing(server, '/')).toBeGreaterThan(0);
});

test('a clock that is a day behind, and a file that is no report, do not lift the limit', async () => {
  await using shared = await sharedFolder();
  await using server = await shared.start();
  await mkdir(shared.folder, { recursive: true });
  await writeFile(`${shared.folder}/a`, 'something else');
  await expect.poll(() => errorsOf(server)).toHaveLength(1);
  const rows = Array.from({ length: 1000 }, (_, i) => `${digestOf('z', `/${i}`)} 0 3\n`);
  const head = `tsddy-rate-limit-1 ${Date.now() - 86_400_000} 3600000\n`;
  await writeFile(`${shared.dir}/b`, `${head}damaged\n${rows.join('')}`);
  await rename(`${shared.dir}/b`, `${shared.folder}/b`);
  let next = 0;
  await expect.poll(async () => (await server.send(`/${next++}`)).status).toBe(429);
});

test('while the storage fails, known counts hold, and afterwards the rest is caught up', async () => {
  await using shared = await sharedFolder();
  let isDown = false;
  const plugins = storagePlugin('flaky', async (ctx) => {
    const files = await ctx.load('storage', { module: 'file_system', root: shared.dir });
    return (method, args) => (isDown ? Promise.reject(new Error('down')) : files[method](...args));
  });
  await using a = await startServer(limited('flaky'), { plugins });
  await using b = await startServer(limited('flaky'), { plugins });
  await passing(a, '/before');
  await told(a, b);
  isDown = true;
  expect(await passing(a, '/during')).toBe(3);
  await expect.poll(() => errorsOf(a)).toHaveLength(2);
  await expect.poll(() => errorsOf(b)).not.toEqual([]);
  expect(await passing(b, '/before')).toBe(0);
  isDown = false;
  await told(a, b);
  expect(await passing(b, '/during')).toBe(0);
  expect(errorsOf(a)).toHaveLength(2);
});

test('a storage that never answers is asked once, and holds up no start, request or stop', async () => {
  let calls = 0;
  const plugins = storagePlugin('silent', () => () => new Promise(() => calls++));
  const server = await startServer(limited('silent'), { plugins });
  expect(await passing(server, '/')).toBe(3);
  await server.stop();
  expect(calls).toBe(2);
});

test('a report is bounded, and a flood of keys does not push a busy one out of it', async () => {
  const [zone, limit] = [new Zone(), { events: 1000, window: 3_600_000 }];
  for (let i = 0; i < 900; i++) zone.record('busy', limit, performance.now());
  for (let i = 0; i < 60_000; i++) zone.record(`key ${i}`, limit, performance.now());
  const bytes = await writeReport(new Map([['z', zone]]));
  expect(bytes.length).toBeLessThanOrEqual(MOST_REPORT_BYTES);
  expect(bytes.length).toBeGreaterThan(MOST_REPORT_BYTES - 100);
  const report = new Report(bytes, 1000);
  await report.index();
  const groups = report.groupsOf(digestOf('z', 'busy'));
  expect(groups.reduce((sum, { count }) => sum + count, 0)).toBe(900);
});
