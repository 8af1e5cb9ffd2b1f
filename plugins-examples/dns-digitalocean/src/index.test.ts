import { expect, test } from 'vitest';
import { startDigitalOcean } from '../../../test/support/apis/digitalocean.ts';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({ plugin, startApi: startDigitalOcean, secret: 'auth_token' });

test.each([
  ['CNAME', 'example.test.', { data: 'example.test' }],
  ['MX', '10 mail.other.test.', { priority: 10, data: 'mail.other.test' }],
  ['SRV', '1 2 443 a.other.test.', { priority: 1, weight: 2, port: 443, data: 'a.other.test' }],
  ['CAA', '0 issue "ca.test"', { flags: 0, tag: 'issue', data: 'ca.test' }],
])('%s %s goes into the fields of the API and comes back', async (type, data, fields) => {
  const record = { name: type.toLowerCase(), type, data, ttl: 5 };
  await subject.provider.append('example.test', [record]);
  expect(subject.zone.at(`${record.name}.example.test`)).toMatchObject([fields]);
  expect(await subject.provider.get('example.test')).toContainEqual({ ...record, ttl: 30 });
});

test('a new address takes the place of the old one, and the same one writes nothing', async () => {
  const { api, provider, zone } = subject;
  const set = (data) => provider.set('example.test', [{ name: 'home', type: 'A', data, ttl: 1 }]);
  await set('192.0.2.1');
  api.requests.length = 0;
  await set('192.0.2.2');
  await set('192.0.2.2');
  expect(api.requests.map(({ method }) => method)).toEqual(['GET', 'PUT', 'GET']);
  expect(zone.at('home.example.test')).toMatchObject([{ data: '192.0.2.2' }]);
});
