import { inspect } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { dnsContract, startModule } from '../../kit/index.ts';
import { startMemoryZone } from '../memory-zone.ts';

/**
 * Defines the tests that all providers of hosted APIs share, and gives what they run against for
 * further tests. `secret` is the option that holds the credential, which `isOptional` if there are
 * other sources of it.
 */
export function hostedProviderTests({
  plugin,
  startApi,
  secret,
  isOptional = false,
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

  test.each([
    ['a 500', () => [500, 'broken']],
    ['a lost answer', async (_, work) => void (await work())],
  ])('adding and removing a record survive %s at each request in turn', async (_, fault) => {
    const { api, provider, zone } = subject;
    const record = { name: '@', type: 'TXT', data: 'through faults' };
    const copies = () => zone.at(zoneName, 'TXT').filter(({ data }) => data === record.data).length;
    const pass = (_request, work) => work();
    for (let step = 0, isReached = true; isReached; step++) {
      api.interruptions.push(...Array(step).fill(pass), fault);
      await provider.append(zoneName, [record]);
      expect(copies()).toBe(1);
      await provider.delete(zoneName, [record]);
      expect(copies()).toBe(0);
      isReached = api.interruptions.splice(0).length === 0;
    }
  });

  test('a time to live of a week is written, as long as the host allows', async () => {
    const record = { name: '@', type: 'AAAA', data: '2001:db8::7', ttl: 604_800 };
    await subject.provider.set(zoneName, [record]);
    expect(subject.zone.at(zoneName, 'AAAA')).toMatchObject([{ data: record.data }]);
    await subject.provider.delete(zoneName, [record]);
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

  test('an empty credential is pointed out', async () => {
    const config = { ...subject.api.access, [secret]: '{env.TSDDY_TEST_UNSET}' };
    const outcome = await startModule(plugin.modules[0].id, config, { plugins: [plugin] }).then(
      (module) => `warns ${JSON.stringify(stack.use(module).logs)}`,
      (error) => `refuses ${error.message}`,
    );
    expect(outcome).toMatch(isOptional ? /^warns .*is empty/ : /^refuses .*is empty/);
  });

  return subject;
}
