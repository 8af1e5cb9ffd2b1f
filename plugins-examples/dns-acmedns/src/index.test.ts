// The DNS contract reads and removes records, which acme-dns cannot do, so these tests stand in for it.
import { inspect } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { startModule } from '../../../test/kit/index.ts';
import { startAcmeDns } from '../../../test/support/apis/acmedns.ts';
import { startMemoryZone } from '../../../test/support/memory-zone.ts';
import plugin from './index.ts';

const stack = new AsyncDisposableStack();
afterAll(() => stack.disposeAsync());
const zone = stack.use(await startMemoryZone());
const api = stack.use(await startAcmeDns(zone));

async function open(config, file) {
  const files = { 'accounts.json': typeof file === 'string' ? file : JSON.stringify(file ?? {}) };
  const options = { plugins: [plugin], files };
  return stack.use(await startModule('dns.providers.acmedns', config, options)).instance;
}
const FROM_FILE = { config_file_path: '{$DIR}/accounts.json' };
const register = () => ({ ...api.register(), server_url: `${api.url}/` });
const inline = ({ username, password, subdomain, server_url }) => ({
  username,
  password,
  subdomain,
  server_url,
});
const proof = (letter, name = '_acme-challenge') => [
  { name, type: 'TXT', data: letter.repeat(43) },
];
const lettersOf = ({ fulldomain }) =>
  zone
    .at(fulldomain)
    .map(({ data }) => data[0])
    .join('');

test.each([
  ['the config', (account) => open(inline(account))],
  ['a file', (account) => open(FROM_FILE, account)],
])(
  'one account in %s serves every domain, through a 500 and a lost connection',
  async (_, start) => {
    const account = register();
    const provider = await start(account);
    api.interruptions.push([500, { error: 'db_error' }], () => undefined);
    await provider.append('one.test', proof('a'));
    await provider.set('two.test', proof('b'));
    await provider.delete('two.test', proof('b'));
    expect(lettersOf(account)).toBe('ab');
  },
);

test('with several accounts, a name chooses by its domain or by where its CNAME leads', async () => {
  const [one, two] = [register(), register()];
  const provider = await open(FROM_FILE, { 'One.test': one, '*.sub.two.test': two });
  await provider.append('one.test', proof('a'));
  await provider.append('two.test', proof('b', '_acme-challenge.sub'));
  await provider.append(zone.name, proof('c', `${two.subdomain}.auth`));
  expect([lettersOf(one), lettersOf(two)]).toEqual(['a', 'bc']);
  await expect(provider.append('three.test', proof('d'))).rejects.toThrow(
    'no account for three.test',
  );
});

test('what acme-dns cannot do, and an aborted call, reject', async () => {
  const account = register();
  const provider = await open(inline(account));
  const append = (type, data) => provider.append('one.test', [{ name: '@', type, data }]);
  await expect(provider.get('one.test')).rejects.toThrow('cannot read records');
  await expect(append('A', '192.0.2.1')).rejects.toThrow('only TXT records');
  await expect(append('TXT', 'short')).rejects.toThrow('43 characters');
  const signal = AbortSignal.abort();
  await expect(provider.append('one.test', proof('a'), { signal })).rejects.toThrow('aborted');
  expect(lettersOf(account)).toBe('');
});

test('no error holds the password', async () => {
  const provider = await open({ ...inline(register()), password: 'wrong-secret' });
  api.interruptions.push([400, 'wrong-secret is bad']);
  const failures = [
    await provider.append('one.test', proof('a')).catch(inspect),
    await provider.append('one.test', proof('a')).catch(inspect),
    await open(FROM_FILE, '{"password": wrong-secret}').catch(inspect),
  ];
  const reasons = ['is bad', 'password or subdomain is wrong', 'not valid JSON'];
  expect(failures).toEqual(reasons.map((reason) => expect.stringContaining(reason)));
  expect(failures.join()).not.toContain('wrong-sec');
});

test.each([
  ['give either', {}],
  ['give either', { ...FROM_FILE, username: 'a' }],
  ['password is empty', { ...inline(register()), password: '{env.TSDDY_TEST_UNSET}' }],
  ['not a URL', { ...inline(register()), server_url: 'auth.example.test' }],
  ['in the account of a.test, password is missing', { config: { 'a.test': { username: 'a' } } }],
  ['accounts.json: server_url is missing', FROM_FILE, api.register()],
  ['there is no account', FROM_FILE, {}],
  ['no such file', { config_file_path: '{$DIR}/none.json' }],
])('a config is refused with "%s"', async (message, config, file = {}) => {
  await expect(open(config, file)).rejects.toThrow(message);
});
