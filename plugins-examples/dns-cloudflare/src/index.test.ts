import { expect, test } from 'vitest';
import { startCloudflare } from '../../../test/support/apis/cloudflare.ts';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import { dataOf, fieldsOf } from './content.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({ plugin, startApi: startCloudflare, secret: 'api_token' });

test('set changes a record in place, so that it stays proxied, and raises a low TTL', async () => {
  const { zone, provider } = subject;
  zone.records.push({ name: 'www.example.test', type: 'A', data: '192.0.2.1', proxied: true });
  await provider.set(zone.name, [{ name: 'www', type: 'A', data: '192.0.2.2', ttl: 5 }]);
  expect(zone.at('www.example.test')).toMatchObject([
    { data: '192.0.2.2', proxied: true, ttl: 60 },
  ]);
});

test('a token in quotes gets the reason that Cloudflare keeps in error_chain', async () => {
  const provider = await subject.open({ api_token: '"quoted"' });
  await expect(provider.get('example.test')).rejects.toThrow('Invalid format for Authorization');
});

test('zones are looked up with the zone token', async () => {
  const provider = await subject.open({ zone_token: 'other' });
  await expect(provider.get('example.test')).rejects.toThrow(/GET \/zones\?.*Invalid access token/);
});

test.each([
  ['CNAME', 'a.test.', { content: 'a.test' }, { content: 'a.test' }],
  ['MX', '10 a.test.', { priority: 10, content: 'a.test' }, { priority: 10, content: 'a.test' }],
  [
    'SRV',
    '1 2 3 a.test.',
    { data: { priority: 1, weight: 2, port: 3, target: 'a.test' } },
    { priority: 1, content: '2 3 a.test' },
  ],
  [
    'CAA',
    '0 issue "a; b"',
    { data: { flags: 0, tag: 'issue', value: 'a; b' } },
    { content: '0 issue "a; b"' },
  ],
])("a %s record is translated to the API's form and back", (type, data, sent, received) => {
  expect(fieldsOf(type, data)).toEqual(sent);
  expect(dataOf({ type, ...received })).toBe(data);
});
