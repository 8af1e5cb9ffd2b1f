import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { hostedProviderTests } from '../../../test/support/apis/hosted-provider.ts';
import { route53Failure, startRoute53 } from '../../../test/support/apis/route53.ts';
import { serveApi } from '../../../test/support/apis/server.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { startMemoryZone } from '../../../test/support/memory-zone.ts';
import plugin from './index.ts';

const subject = hostedProviderTests({
  plugin,
  startApi: startRoute53,
  secret: 'secret_access_key',
  isOptional: true,
});

// No test may find the credentials of the machine that it runs on.
beforeEach(() => {
  for (const name of Object.keys(process.env))
    if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', '/dev/null');
  vi.stubEnv('AWS_CONFIG_FILE', '/dev/null');
});
afterEach(() => vi.unstubAllEnvs());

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
  const provider = await subject.open({
    hosted_zone_id: 'Z1',
    wait_for_route53_sync: true,
    skip_route53_sync_on_delete: true,
  });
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
  await using scratch = await Scratch.create({ credentials });
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', `${scratch.dir}/credentials`);
  const provider = await subject.open({ secret_access_key: '', profile: 'dns' });
  await provider.set('example.test', [address('profile')]);
  expect(subject.zone.at('profile.example.test')).toHaveLength(1);
});

test('a web identity is exchanged at STS, and AWS_ENDPOINT_URL counts', async () => {
  const keys =
    '<AccessKeyId>AKIDEXAMPLE</AccessKeyId><SecretAccessKey>route53-secret-key</SecretAccessKey><SessionToken>session</SessionToken><Expiration>2099-01-01T00:00:00Z</Expiration>';
  const action = 'AssumeRoleWithWebIdentity';
  await using sts = await serveApi(() => [
    200,
    `<${action}Response><${action}Result><Credentials>${keys}</Credentials></${action}Result></${action}Response>`,
  ]);
  await using scratch = await Scratch.create({ token: 'identity' });
  vi.stubEnv('AWS_ENDPOINT_URL', subject.api.url);
  vi.stubEnv('AWS_ENDPOINT_URL_STS', sts.url);
  vi.stubEnv('AWS_ROLE_ARN', 'arn:aws:iam::123456789012:role/dns');
  vi.stubEnv('AWS_WEB_IDENTITY_TOKEN_FILE', `${scratch.dir}/token`);
  const provider = await subject.open({ access_key_id: '', secret_access_key: '', api_url: '' });
  await provider.set('example.test', [address('role')]);
  expect(sts.requests).toMatchObject([
    { body: expect.stringContaining('WebIdentityToken=identity') },
  ]);
  expect(subject.api.requests.at(-1).headers['x-amz-security-token']).toBe('session');
});

test('max_retries counts the first try, and a refused change gives its reason', async () => {
  const provider = await subject.open({ hosted_zone_id: 'Z1', max_retries: 2 });
  subject.api.interruptions.push(
    ...Array(3).fill(route53Failure(500, 'InternalFailure', 'Again.')),
  );
  await expect(provider.get('example.test')).rejects.toThrow('InternalFailure: Again.');
  expect(subject.api.interruptions.splice(0)).toHaveLength(1);
  await expect(provider.set('example.test', [{ name: 'a', type: 'A', data: '' }])).rejects.toThrow(
    /400: InvalidChangeBatch: Invalid Resource Record$/,
  );
});

test('a full page of texts, with thousands of escaped quotes, is read', async () => {
  const value = Array(5).fill('"a"').join(' ');
  const records = Array.from({ length: 300 }, (_, i) => ({
    name: `n${i}.big.test`,
    type: 'TXT',
    value,
    ttl: 1,
  }));
  await using zone = await startMemoryZone('big.test', records);
  await using api = await startRoute53(zone, undefined, undefined, 300);
  const found = await (await subject.open(api.access)).get('big.test');
  expect(found.map(({ data }) => data)).toEqual(Array(300).fill('aaaaa'));
});

test('a Caddyfile may have older names, any boolean, and values that are missing or wrong', async () => {
  const lines =
    'wait_for_propagation 1 ; max_wait_dur 90 ; session_token ; max_retries many ; aws_profile a';
  const { json, warnings } = await adapterWith(plugin.modules).config(
    `{ ; dns route53 { ; ${lines} ; } ; }`,
  );
  expect(json.apps.tls.dns).toEqual({
    name: 'route53',
    wait_for_route53_sync: true,
    skip_route53_sync_on_delete: true,
    route53_max_wait: 90e9,
    profile: 'a',
  });
  expect(JSON.stringify(warnings)).toContain('is no value for max_retries');
});
