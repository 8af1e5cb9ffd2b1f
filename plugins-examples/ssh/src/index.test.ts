import { once } from 'node:events';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { startServer } from 'tsddy/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { holding } from '../../../test/support/backends.ts';
import { parseAuthorizedKey } from './authorized-keys.ts';
import { Destinations } from './forwarding.ts';
import plugin from './index.ts';
import { Quotas } from './quotas.ts';

const KEY = ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).public;

const start = (server, more = {}) =>
  startServer(
    { apps: { ssh: { servers: { a: { address: '127.0.0.1:{$PORT}', ...server } } } }, ...more },
    { plugins: [plugin] },
  );
const login = (config) => ({ configs: [{ config: { loader: 'provided', ...config } }] });
const keys = (...keys) => ({
  authentication: { public_key: { providers: { static: { users: [{ username: 'a', keys }] } } } },
});
const shellFor = (set) => ({ actors: [{ match: [set], act: { action: 'shell' } }] });

test.each([
  [login({ no_client_auth: true }), 'no_client_auth is not built'],
  [login({ authentication: { username_password: {} } }), 'username_password is not built'],
  [login({ authentication: { deny_groups: ['a'] } }), 'deny_groups is not built'],
  [login({ signer: { module: 'file', keys: [] } }), 'the signer file is not built'],
  [login(keys('https://keys.test/a')), 'over HTTP or HTTPS is not built'],
  [login(keys('file://{$DIR}/none')), 'cannot use the keys in'],
  [login(keys(`environment="A=b" ${KEY}`)), 'the option environment is not built'],
  [{ reverseforward: { forward: 'allow' } }, 'reverseforward (remote port forwarding) is not'],
  [{ subsystems: { inmem_sftp: {} } }, 'inmem_sftp is not built'],
  [{ subsystems: { sftp: { root: '{$DIR}/none' } } }, 'is not a folder'],
  [{ authorize: { authorizer: 'chained', authorize: [] } }, 'authorizer chained is not built'],
  [{ actors: [{ act: { action: 'asciinema_recorder', handler: {} } }] }, 'recorder is not built'],
  [{ actors: [{ act: { action: 'shell', force_comand: 'a' } }] }, 'no option "force_comand"'],
  [shellFor({ group: { groups: ['a'] } }), 'the matcher group is not built'],
  [shellFor({ not: [{ user: { user: ['a'] } }] }), 'this matcher takes "users"'],
  [{ localforward: { forward: 'allow', destinations: ['db'] } }, '"db" is no destination'],
])('%j is refused', async (server, message) => {
  await expect(start(server)).rejects.toThrow(message);
});

test('two servers that start on one storage have the same host keys', async () => {
  await using first = await startServer({}, {});
  const storage = { module: 'file_system', root: `${first.dir}/shared` };
  await using stack = new AsyncDisposableStack();
  const servers = await Promise.all(
    [1, 2].map(async () => stack.use(await start({}, { storage }))),
  );
  const [one, other] = servers.map(({ logs }) =>
    logs.filter(({ message }) => message === 'host key').map(({ fields }) => fields.fingerprint),
  );
  expect(one).toEqual([expect.stringMatching(/^SHA256:/), expect.stringMatching(/^SHA256:/)]);
  expect(other).toEqual(one);
});

const PAIR = ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 });

async function logIn(port) {
  const client = new ssh2.Client().on('error', () => {});
  const closed = new Promise((resolve) => client.once('close', resolve));
  client.connect({ host: '127.0.0.1', port, username: 'a', privateKey: PAIR.private });
  await once(client.setNoDelay(true), 'ready');
  return {
    client,
    closed,
    call: (method, ...args) => promisify(client[method]).apply(client, args),
  };
}

test('an SFTP folder that holds keys or the home folder is warned of', async () => {
  await using scratch = await startServer({}, {});
  const { dir } = scratch;
  await Promise.all([mkdir(`${dir}/ke`), symlink('.', `${dir}/link`)]);
  await writeFile(`${dir}/keys`, KEY, { mode: 0o600 });
  async function warnings(sftp) {
    await using server = await start({
      ...login(keys(`file://${dir}/keys`)),
      subsystems: { sftp },
    });
    return JSON.stringify(server.logs);
  }
  expect(await warnings({ root: `${dir}/link` })).toContain('can add their own');
  expect(await warnings({ root: homedir(), read_only: true })).toContain('take the server over');
  expect(await warnings({ root: `${dir}/ke` })).not.toContain('SFTP users');
});

test('SFTP handles count against the server, until they are closed or their client leaves', async () => {
  const { handle } = Quotas.prototype;
  let left;
  // All but two are taken beforehand, since opening thousands of files takes seconds.
  const spy = vi.spyOn(Quotas.prototype, 'handle').mockImplementation(function () {
    left ??= Array.from({ length: 4094 }, () => handle.call(this));
    return handle.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  const subsystems = { sftp: { root: '{$DIR}' } };
  await using server = await start({ ...login(keys(PAIR.public)), subsystems });
  const client = await logIn(server.port);
  const [one, other] = [await client.call('sftp'), await client.call('sftp')];
  const open = (files, path = '/') => promisify(files.opendir).call(files, path);
  await expect(open(one, 'missing')).rejects.toThrow(/no such/i);
  const [first] = [await open(one), await open(one)];
  await expect(open(other)).rejects.toThrow('Too much is open');
  await promisify(one.close).call(one, first);
  await open(other);
  one.end();
  await vi.waitFor(() => open(other), { timeout: 20_000 });
});

test('a flood of requests is read over many turns of the event loop', async () => {
  await using server = await start(login(keys(PAIR.public)));
  const { _protocol: protocol, _sock: socket } = (await logIn(server.port)).client;
  const [before, count] = [server.logs.length, 12_000];
  const packets = [];
  const write = vi.spyOn(socket, 'write').mockImplementation((bytes) => packets.push(bytes));
  // Data for no channel is dropped. It makes the kernel widen the socket's buffer first.
  for (let sent = 0; sent < 256; sent++) protocol.channelData(9, Buffer.alloc(32_000));
  protocol.session(0, 1000, 1000);
  for (let sent = 0; sent < count; sent++) protocol.subsystem(0, 'sftp', false);
  write.mockRestore();
  socket.write(Buffer.concat(packets));
  let most = 0;
  for (let seen = before; seen < before + count; seen = server.logs.length) {
    await nextTurn();
    most = Math.max(most, server.logs.length - seen);
  }
  expect(most).toBeLessThan(count / 2);
});

test.each([
  ['an expired key', login(keys(`expiry-time="20200101" ${PAIR.public}`))],
  [
    'deny_users',
    login({ authentication: { ...keys(PAIR.public).authentication, deny_users: ['a'] } }),
  ],
  [
    'allow_users',
    login({ authentication: { ...keys(PAIR.public).authentication, allow_users: ['b'] } }),
  ],
  [
    'an earlier config that matches',
    {
      configs: [
        { match: [{ remote_ip: { ranges: ['127.0.0.0/8'] } }], config: keys(KEY) },
        { config: keys(PAIR.public) },
      ],
    },
  ],
])('%s keeps a client out', async (_, config) => {
  await using server = await start(config);
  await expect(logIn(server.port)).rejects.toThrow('authentication methods failed');
});

test.each(['idle_timeout', 'max_timeout'])('%s ends a connection', async (reason) => {
  await using server = await start({ ...login(keys(PAIR.public)), [reason]: '300ms' });
  await (
    await logIn(server.port)
  ).closed;
  expect(server.logs.map(({ fields }) => fields.reason)).toContain(reason);
});

test('actors answer up to a final one, and permitopen narrows the destinations', async () => {
  await using peer = await holding();
  const say = (response, more) => ({ act: { action: 'static_response', response }, ...more });
  await using server = await start({
    ...login(keys(`permitopen="localhost:*" ${PAIR.public}`)),
    localforward: { forward: 'remote_ip', ranges: ['127.0.0.1'], destinations: [peer.address] },
    actors: [
      say('one'),
      say('not this', { match: [{ not: [{ user: { users: ['a'] } }] }] }),
      say('two', { final: true }),
      { act: { action: 'shell' } },
    ],
  });
  const { call } = await logIn(server.port);
  expect(await text(await call('exec', 'echo three'))).toBe('one\ntwo\n');
  await call('forwardOut', '', 0, 'localhost', peer.port);
  await expect(call('forwardOut', '', 0, '127.0.0.1', peer.port)).rejects.toThrow('not allowed');
});

test('a reload that removes the server cuts its clients, also while HTTP drains', async () => {
  await using slow = await holding();
  const site = `:{$PORT} {\nreverse_proxy ${slow.address}\n}`;
  const option = `{\nssh 127.0.0.1:{$PORT_SSH} {\nuser a "${PAIR.public}"\n}\n}\n`;
  await using server = await startServer(option + site, { plugins: [plugin] });
  const { closed } = await logIn(server.ports.PORT_SSH);
  const reply = server.send('/hold');
  await expect.poll(() => slow.held.length).toBe(1);
  await server.reload(site);
  await closed;
  slow.held[0].end('late');
  expect((await reply).text).toBe('late');
});

test.each([
  ['restrict,pty', { allowsTerminal: true, allowsForwarding: false }],
  ['NO-PTY,no-X11-forwarding', { allowsTerminal: false, allowsForwarding: true }],
  ['command="a \\"b\\", c\\d"', { command: 'a "b", c\\d' }],
  ['command=""', { command: '' }],
  ['expiry-time="203001021530Z"', { expires: Date.UTC(2030, 0, 2, 15, 30) }],
  ['permitopen="[::1]:*"', { permitted: [['::1', '*']] }],
])('the options %s are read', (options, restrictions) => {
  expect(parseAuthorizedKey(`${options} ${KEY} a comment`)).toMatchObject(restrictions);
});

test.each([
  'cert-authority',
  'from="*.example.com"',
  'from=""',
  'from="10.0.0.1",from="10.0.0.2"',
  'command',
  'command="open',
  'command=a',
  'expiry-time="soon"',
  'expiry-time="20301399"',
  'permitopen="db"',
  'restrict,',
  'restrict no-pty',
])('a line with %s is refused', (options) => {
  expect(() => parseAuthorizedKey(`${options} ${KEY}`)).toThrow(/option|expected|not built/);
});

test.each([
  ['db.test', '192.0.2.1', 5432, true],
  ['db.test', '192.0.2.1', 5433, false],
  ['other.test', '192.0.2.1', 5432, false],
  ['db.test', '127.0.0.1', 5432, false],
  ['db.test', '::ffff:7f00:1', 5432, false],
  ['db.test', '0.0.0.0', 5432, false],
  ['db.test', '::', 5432, false],
  ['db.test', '169.254.0.1', 5432, false],
  ['other.test', '10.0.0.9', 8099, true],
  ['other.test', '10.0.1.9', 8099, false],
  ['localhost', '::1', 22, true],
])('forwarding to %s at %s, port %i, is allowed: %s', (host, ip, port, isAllowed) => {
  const list = new Destinations(['DB.test:5432', '10.0.0.0/24:8000-8099', 'localhost:22']);
  expect(list.allows(host, ip, port)).toBe(isAllowed);
});
