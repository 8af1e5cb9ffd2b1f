import { expect, test } from 'vitest';
import thread from './fixtures/thread.ts';
import { startServer } from './index.ts';

test("a public name gets its certificate from the server's own CA", async () => {
  await using server = await startServer('example.test {\n respond ok\n}');
  expect(server.host.current().json.apps.tls.automation.policies).toEqual([
    { issuers: [{ module: 'internal' }] },
  ]);
});

test('a config with neither an http nor a tls app is kept to that CA too', async () => {
  await using server = await startServer({});
  expect(server.host.current().json.apps.tls.automation.policies).toEqual([
    { issuers: [{ module: 'internal' }] },
  ]);
});

test.for([{ module: 'acme' }, { module: 'zerossl', api_key: 'key' }])(
  '$module must be on loopback',
  async (issuer) => {
    // No name is managed, so nothing would be ordered even without the guard.
    const config = { apps: { tls: { automation: { policies: [{ issuers: [issuer] }] } } } };
    await expect(startServer(config)).rejects.toThrow('must not order from a public CA');
  },
);

const THREAD = ':{$PORT} {\n thread\n}';

test('workers serve a plugin that they can import, and their logs are collected', async () => {
  const plugins = [new URL('fixtures/thread.ts', import.meta.url)];
  await using server = await startServer(THREAD, { plugins, workers: 1 });
  expect((await server.send('/')).text).toBe('1');
  await expect
    .poll(() => server.logs.find(({ message }) => message === 'answering')?.fields)
    .toEqual({ thread: 1 });
});

test('a plugin that is a value cannot have workers, and the test is told so', async () => {
  const plugins = [{ modules: [thread] }];
  await expect(startServer(THREAD, { plugins, workers: 1 })).rejects.toThrow('give its path');
  await using server = await startServer(`{\n workers 1\n}\n${THREAD}`, { plugins });
  expect((await server.send('/')).text).toBe('0');
  expect(server.logs).toContainEqual(
    expect.objectContaining({ level: 'warn', message: 'the main thread serves alone' }),
  );
});
