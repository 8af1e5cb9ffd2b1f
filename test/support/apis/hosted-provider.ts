import { inspect } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { dnsContract, startModule } from '../../kit/index.ts';
import { startMemoryZone } from '../memory-zone.ts';

/**
 * Defines the tests that all providers of hosted APIs share, and gives what they run against for
 * further tests. `secret` is the option that holds the credential.
 */
export function hostedProviderTests({
  plugin,
  startApi,
  secret,
  zoneName = 'example.test',
  contract = {},
}) {
  const stack = new AsyncDisposableStack();
  const subject = {
    /** A provider for the fake API, with these options changed. */
    async open(changes = {}) {
      const config = { ...subject.api.access, ...changes };
      return stack.use(await startModule(plugin.modules[0].id, config, { plugins: [plugin] }))
        .instance;
    },
  };
  beforeAll(async () => {
    subject.zone = stack.use(await startMemoryZone(zoneName));
    subject.api = stack.use(await startApi(subject.zone));
    subject.provider = await subject.open();
  });
  afterAll(() => stack.disposeAsync());
  const set = (provider, data) => provider.set(zoneName, [{ name: '@', type: 'A', data }]);

  dnsContract(test, () => ({ provider: subject.provider, zone: zoneName }), contract);

  test('a rate limit is waited out, unless it is long', async () => {
    const { api, provider, zone } = subject;
    api.interruptions.push([429, 'slow down', { 'retry-after': '0' }], [503, 'busy']);
    await set(provider, '192.0.2.7');
    expect(zone.at(zoneName, 'A')).toMatchObject([{ data: '192.0.2.7' }]);
    api.interruptions.push([429, 'slow down', { 'retry-after': '86400' }]);
    await expect(set(provider, '192.0.2.8')).rejects.toThrow(/429/);
  });

  test('no error holds the credential, whether it is refused, echoed or cannot be sent', async () => {
    const failureOf = (provider) =>
      set(provider, '192.0.2.9').then(
        () => 'no failure',
        (error) => inspect(error),
      );
    const wrong = await subject.open({ [secret]: 'wrong-secret' });
    const failures = [
      await failureOf(wrong),
      await failureOf(await subject.open({ [secret]: 'wrong-secret\nx' })),
    ];
    subject.api.interruptions.push([400, { errors: [{ message: 'wrong-secret is bad' }] }]);
    failures.push(await failureOf(wrong));
    for (const failure of failures) {
      expect(failure).toMatch(/^Error: /);
      expect(failure).not.toContain('wrong-secret');
    }
  });

  test('an empty credential refuses the config', async () => {
    await expect(subject.open({ [secret]: '{env.TSDDY_TEST_UNSET}' })).rejects.toThrow(
      /empty|give both/,
    );
  });

  return subject;
}
