import { expect, test } from 'vitest';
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
