import { expect, test } from 'vitest';
import { startDesec } from '../../../test/support/apis/desec.ts';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({ plugin, startApi: startDesec, secret: 'token' });

test("all pages of a zone are read, and a low TTL is raised to the domain's minimum", async () => {
  const records = ['a', 'b', 'c', 'd', 'e'].map((name) => ({
    name,
    type: 'AAAA',
    data: '2001:db8::1',
    ttl: 60,
  }));
  await subject.provider.append('example.test', records);
  const found = (await subject.provider.get('example.test')).filter(({ type }) => type === 'AAAA');
  expect(found).toEqual(records.map((record) => ({ ...record, ttl: 900 })));
});

test('the providers of two sites do not undo what the other adds', async () => {
  const providers = [subject.provider, await subject.open()];
  await Promise.all(
    providers.map((each, i) =>
      each.append('example.test', [{ name: 'both', type: 'TXT', data: `v${i}` }]),
    ),
  );
  expect(subject.zone.at('both.example.test').map(({ data }) => data)).toEqual(['v0', 'v1']);
});
