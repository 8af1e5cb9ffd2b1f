import { expect, onTestFinished, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import { route53Failure, startRoute53 } from '../../../test/support/apis/route53.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({
  plugin,
  startApi: startRoute53,
  secret: 'secret_access_key',
});
const address = (name) => ({ name, type: 'AAAA', data: '2001:db8::1', ttl: 30 });

test('all pages of a zone are read, a wildcard among them, also while throttled', async () => {
  const records = ['*', 'a', 'b', 'c', 'd'].map(address);
  const found = async () =>
    (await subject.provider.get('example.test')).filter(({ type }) => type === 'AAAA');
  await subject.provider.append('example.test', records);
  subject.api.interruptions.push(route53Failure(400, 'Throttling', 'Rate exceeded'));
  expect(await found()).toEqual(records);
  await subject.provider.delete('example.test', records);
  expect(await found()).toEqual([]);
});

test('hosted_zone_id saves the lookup, and the wait for sync is skipped after a removal', async () => {
  const provider = await subject.open({ hosted_zone_id: 'Z1', wait_for_route53_sync: true });
  subject.api.requests.length = 0;
  await provider.append('example.test', [address('sync')]);
  await provider.delete('example.test', [address('sync')]);
  const steps = subject.api.requests.map(
    ({ method, path }) => `${method} ${path.split('/').at(-1)}`,
  );
  expect(steps).toEqual(['GET rrset', 'POST rrset', 'GET C1', 'GET rrset', 'POST rrset']);
});

test("without keys in the config, a profile in AWS's files is used", async () => {
  const credentials =
    '[dns]\naws_access_key_id=AKIDEXAMPLE\naws_secret_access_key=route53-secret-key\n';
  await using scratch = await Scratch.create({ credentials, config: '' });
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', `${scratch.dir}/credentials`);
  vi.stubEnv('AWS_CONFIG_FILE', `${scratch.dir}/config`);
  const provider = await subject.open({ access_key_id: '', secret_access_key: '', profile: 'dns' });
  await provider.set('example.test', [address('profile')]);
  expect(subject.zone.at('profile.example.test')).toHaveLength(1);
});
