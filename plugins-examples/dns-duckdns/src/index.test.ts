import { expect, test } from 'vitest';
import { startDuckDns } from '../../../test/support/apis/duckdns.ts';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({
  plugin,
  startApi: startDuckDns,
  secret: 'api_token',
  zoneName: 'home.duckdns.org',
  contract: { singleRecord: true },
});
const txt = (name, data) => [{ name, type: 'TXT', data }];
const current = () => subject.zone.at('home.duckdns.org', 'TXT')[0].data;

test('a name at any depth changes its Duck DNS domain', async () => {
  await subject.provider.append('duckdns.org', txt('_acme-challenge.a.home', 'deep'));
  expect(current()).toBe('deep');
});

test.each(['home', 'Home.duckdns.org.', 'home.duckdns.org,home'])(
  'override_domain %s stands in for a foreign name',
  async (domain) => {
    await expect(subject.provider.append('example.test', txt('@', domain))).rejects.toThrow(
      /set override_domain/,
    );
    await (
      await subject.open({ override_domain: domain })
    ).append('example.test', txt('@', domain));
    expect(current()).toBe(domain);
  },
);

test("another account's domain, and a type that Duck DNS lacks, are errors that say so", async () => {
  const { provider } = subject;
  await expect(provider.append('duckdns.org', txt('other', 'x'))).rejects.toThrow(
    'cannot see the zone other.duckdns.org',
  );
  await expect(
    provider.set('duckdns.org', [{ name: 'home', type: 'MX', data: '0 .' }]),
  ).rejects.toThrow('not MX');
});
