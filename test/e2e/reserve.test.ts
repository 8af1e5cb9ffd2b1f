import { describe, expect, test } from 'vitest';
import { usualWorkers } from '../../core/memory/limits.ts';
import { readLimits } from '../../sdk/index.ts';
import { probed } from '../support/probed.ts';
import { dial } from '../support/sites.ts';

const USUAL = usualWorkers(readLimits());
const standard = (parts) =>
  probed({ workers: 'default', env: { PROBE_IS_STANDARD: 'yes' }, ...parts });
const workersOf = async (server) => (await server.ask('/mark')).length - 1;

describe.skipIf(USUAL < 2)('without the option workers', () => {
  test('one worker serves at first', async () => {
    // On a machine that is short of CPU time, a worker may look stuck for a moment.
    const atStart = async () => {
      await using server = await standard();
      return await workersOf(server);
    };
    await expect.poll(atStart, { timeout: 30_000 }).toBe(1);
  });

  test('a burst of connections starts the others, and none of it is lost', async () => {
    await using server = await standard();
    using stack = new DisposableStack();
    const wires = await Promise.all(Array.from({ length: 16 }, () => dial(server.port)));
    for (const wire of wires) stack.use(wire).write('GET /thread HTTP/1.1\r\nHost: a\r\n\r\n');
    await expect.poll(() => wires.every(({ received }) => /\n\d$/.test(received))).toBe(true);
    await expect.poll(() => server.ask('/thread')).not.toBe(1);
    expect(await workersOf(server)).toBe(USUAL);
  });

  test('a stuck worker keeps nobody out', async () => {
    await using server = await standard();
    const stuck = server.ask('/spin').catch(() => undefined);
    await expect.poll(() => server.running.stderr).toContain('blocking');
    expect(await server.ask('/thread')).not.toBe(1);
    expect(server.running.stderr).not.toContain('it was stuck');
    server.running.child.kill('SIGKILL');
    await stuck;
  });

  test('an upgrade that hangs keeps no worker from being started', async () => {
    await using server = await standard({ env: { PROBE_IS_STANDARD: 'yes', PROBE_HANGS: 'yes' } });
    server.running.child.kill('SIGUSR2');
    await expect.poll(() => server.running.stderr).toContain('the successor hangs');
    await server.ask('/exit').catch(() => undefined);
    await expect.poll(() => workersOf(server)).toBe(USUAL);
    expect(server.running.stderr).not.toContain('the upgrade failed');
  });

  test('a reload starts the others', async () => {
    await using server = await standard();
    expect((await server.load(await server.adapted())).status).toBe(200);
    expect(await workersOf(server)).toBe(USUAL);
  });

  test.each([
    ['a plugin', { env: {} }],
    ['a file to read', { site: 'respond {file.secret.txt}' }],
    [
      'a module that reads the environment',
      { site: '@a host {env.HOME}\nrespond @a 204', env: { PROBE_IS_STANDARD: 'yes', HOME: 'a' } },
    ],
  ])('all start at load with %s', async (_, parts) => {
    await using server = await standard(parts);
    expect(await workersOf(server)).toBe(USUAL);
  });
});
