import { expect, test } from 'vitest';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import { startPorkbun } from '../../../test/support/apis/porkbun.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({ plugin, startApi: startPorkbun, secret: 'api_secret_key' });

test.each([
  ['*', 'CNAME', 'other.test.', { data: 'other.test' }],
  ['mail', 'MX', '10 mail.other.test.', { prio: '10', data: 'mail.other.test' }],
  ['_a._tcp', 'SRV', '1 2 443 a.other.test.', { prio: '1', data: '2 443 a.other.test' }],
])('%s %s %s goes into the fields of the API and comes back', async (name, type, data, fields) => {
  const record = { name, type, data, ttl: 60 };
  await subject.provider.append('example.test', [record]);
  expect(subject.zone.at(`${name}.example.test`)).toMatchObject([fields]);
  expect(await subject.provider.get('example.test')).toContainEqual({ ...record, ttl: 600 });
  await subject.provider.delete('example.test', [record]);
  expect(subject.zone.at(`${name}.example.test`)).toEqual([]);
});
