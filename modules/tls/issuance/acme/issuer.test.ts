import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freePort, send, startModule, startServer } from '../../../../test/kit/index.ts';
import { Scratch } from '../../../../test/kit/scratch.ts';
import { startIssuer } from '../../../../test/support/issuers.ts';
import { startPebble } from '../../../../test/support/pebble.ts';
import { start } from '../../../../test/support/program.ts';
import { findTool, lacks } from '../../../../test/support/tools.ts';

describe.skipIf(lacks('pebble', 'openssl'))('with Pebble', () => {
  const stack = new AsyncDisposableStack();
  const macKey = Buffer.alloc(32, 0xfb).toString('base64url');
  let pebble;
  beforeAll(async () => {
    const config = { externalAccountMACKeys: { known: macKey } };
    pebble = stack.use(await startPebble({ config, env: { PEBBLE_ALTERNATE_ROOTS: '1' } }));
  });
  afterAll(() => stack.disposeAsync());

  function open({ challenges, ...config } = {}, call = {}) {
    const access = { ca: pebble.directory, trusted_roots_pem_files: [pebble.rootFile] };
    const ports = { http: pebble.httpPort, https: pebble.tlsPort };
    return startIssuer(
      stack,
      'acme',
      { ...access, ...config, challenges: { bind_host: '127.0.0.1', ...challenges } },
      { ports, ...call },
    );
  }
  const tried = (logs) =>
    logs
      .filter(({ message }) => message.startsWith('trying'))
      .map(({ fields }) => fields.challenge_type);
  const isListening = (port) => {
    const socket = net.connect(port, '127.0.0.1');
    return once(socket, 'connect').then(
      () => Boolean(socket.destroy()),
      () => false,
    );
  };
  const only = {
    'http-01': { 'tls-alpn': { disabled: true } },
    'tls-alpn-01': { http: { disabled: true } },
  };

  test.each([
    ['http-01', 'a.test', 'DNS:a.test'],
    ['tls-alpn-01', 'a.test', 'DNS:a.test'],
    ['http-01', '127.0.0.1', 'IP Address:127.0.0.1'],
    ['tls-alpn-01', '127.0.0.1', 'IP Address:127.0.0.1'],
  ])(
    '%s proves %s on a temporary listener, and leaves only the account behind',
    async (type, name, expected) => {
      const { issue, logs, storage, issuer } = await open({
        challenges: only[type],
        email: 'Me+x@example.com',
      });
      expect((await issue(name)).certificate.subjectAltName).toBe(expected);
      expect(tried(logs)).toEqual([type]);
      const base = `acme/localhost-${new URL(pebble.directory).port}-dir/users/me_plus_x@example.com/me_plus_x`;
      expect(await storage.list('acme', { recursive: true })).toEqual([
        `${base}.json`,
        `${base}.key`,
      ]);
      expect(base).toContain(`/${issuer.storageKey}/`);
      expect([await isListening(pebble.httpPort), await isListening(pebble.tlsPort)]).toEqual([
        false,
        false,
      ]);
    },
  );

  test.each(['http-01', 'tls-alpn-01'])(
    "%s is answered on the server's own listeners",
    async (type) => {
      await using server = await startServer(`{
        http_port ${pebble.httpPort}
        https_port ${pebble.tlsPort}
      }
      own.test {
        tls {
          issuer acme ${pebble.directory} {
            trusted_roots ${pebble.rootFile}
            ${type === 'http-01' ? 'disable_tlsalpn_challenge' : 'disable_http_challenge'}
          }
        }
        respond hello
      }`);
      const options = { headers: { host: 'own.test' }, tls: { ca: await pebble.root() } };
      await expect.poll(async () => (await send(pebble.tlsPort, '/', options)).text).toBe('hello');
      expect(tried(server.logs)).toEqual([type]);
    },
  );

  test('a failed challenge falls back to the next, and the error has the reason of each', async () => {
    const wrong = { alternate_port: await freePort() };
    const { issue, logs } = await open({ challenges: { http: wrong } });
    await issue('fallback.test');
    expect(tried(logs)).toEqual(['http-01', 'tls-alpn-01']);
    const hopeless = await open({ challenges: { http: wrong, 'tls-alpn': wrong } });
    await expect(hopeless.issue('a.test')).rejects.toThrow(
      /^http-01 failed for a.test: .*refused.*; tls-alpn-01 failed/,
    );
    await expect(issue('*.a.test')).rejects.toThrow('offers for a.test is enabled: dns-01');
  });

  test('many names at once register one account, also from two servers', async () => {
    const first = await open();
    const second = await open({ challenges: only['tls-alpn-01'] }, { storage: first.storage });
    const issued = await Promise.all(
      [1, 2, 3, 4, 5, 6].map((i) => (i % 2 ? first : second).issue(`n${i}.test`)),
    );
    expect(new Set(issued.map(({ metadata }) => metadata.account)).size).toBe(1);
    expect(
      [...first.logs, ...second.logs].filter(({ message }) => message.includes('new ACME account')),
    ).toHaveLength(1);
  });

  test('an account that the CA has lost is registered again, and the order goes on', async () => {
    const { issue, storage, issuer } = await open();
    const base = `acme/${issuer.storageKey}/users/default/default`;
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const location = pebble.directory.replace(/dir$/, 'my-account/lost');
    await storage.store(
      `${base}.key`,
      Buffer.from(privateKey.export({ type: 'pkcs1', format: 'pem' })),
    );
    await storage.store(`${base}.json`, Buffer.from(JSON.stringify({ status: 'valid', location })));
    const { metadata } = await issue('lost.test');
    expect(metadata.account).not.toBe(location);
    expect(JSON.parse(await storage.load(`${base}.json`)).location).toBe(metadata.account);
    expect(createPrivateKey(await storage.load(`${base}.key`)).equals(privateKey)).toBe(true);
  });

  test.skipIf(lacks('caddy'))(
    'an account that Caddy wrote is used, even without its email in the config',
    async () => {
      await using scratch = await Scratch.create();
      const challenges = {
        bind_host: '127.0.0.1',
        http: { alternate_port: pebble.httpPort },
        ...only['http-01'],
      };
      const issuer = {
        module: 'acme',
        ca: pebble.directory,
        email: 'me@example.com',
        trusted_roots_pem_files: [pebble.rootFile],
        challenges,
      };
      const tls = {
        certificates: { automate: ['caddy.test'] },
        automation: { policies: [{ issuers: [issuer] }] },
      };
      await scratch.write({
        'caddy.json': JSON.stringify({ admin: { disabled: true }, apps: { tls } }),
      });
      {
        const env = { XDG_DATA_HOME: scratch.dir, XDG_CONFIG_HOME: scratch.dir };
        await using caddy = start([findTool('caddy'), 'run', '--config', 'caddy.json'], {
          cwd: scratch.dir,
          env,
        });
        await expect.poll(() => caddy.stderr).toContain('trying to solve challenge');
      }
      const storage = stack.use(
        await startModule('storage.file_system', { root: `${scratch.dir}/caddy` }),
      ).instance;
      const [file] = (await storage.list('acme', { recursive: true })).filter((key) =>
        key.endsWith('/me.json'),
      );
      const { location } = JSON.parse(await storage.load(file));
      for (const email of ['me@example.com', undefined]) {
        expect(
          (await (await open({ email }, { storage })).issue('mine.test')).metadata.account,
        ).toBe(location);
      }
    },
  );

  test('account_key finds its account again and is not stored', async () => {
    const account_key = generateKeyPairSync('ec', { namedCurve: 'P-384' }).privateKey.export({
      type: 'pkcs8',
      format: 'pem',
    });
    const [first, second] = [await open({ account_key }), await open({ account_key })];
    expect((await first.issue('a.test')).metadata.account).toBe(
      (await second.issue('a.test')).metadata.account,
    );
    expect(await first.storage.list('acme', { recursive: true })).toEqual([]);
  });

  test('an external account binding is signed with its key', async () => {
    const issueWith = async (mac_key) =>
      (await open({ external_account: { key_id: 'known', mac_key } })).issue('a.test');
    await issueWith(macKey);
    await expect(issueWith('d3Jvbmc')).rejects.toThrow(/external account binding/i);
  });

  test.each(['root_common_name', 'any_common_name'])(
    '%s chooses among the chains',
    async (option) => {
      const { subject } = new X509Certificate(await pebble.root(1));
      const { chain } = await (
        await open({ preferred_chains: { [option]: ['Unknown', subject.slice(3)] } })
      ).issue('a.test');
      expect(new X509Certificate(chain.slice(chain.lastIndexOf('-----BEGIN'))).issuer).toBe(
        subject,
      );
    },
  );

  test('certificate_lifetime is asked for, and a certificate can be revoked twice', async () => {
    const { issue, issuer, call } = await open({ certificate_lifetime: '2h' });
    const issued = await issue('a.test');
    expect((issued.certificate.validToDate - Date.now()) / 3_600_000).toBeCloseTo(2, 1);
    expect(await issuer.renewalWindow(issued.certificate, call)).toBeUndefined();
    await issuer.revoke({ ...issued, ...call, reason: 1 });
    await issuer.revoke({ ...issued, ...call, reason: 1 });
    expect(await pebble.statusOf(issued.certificate)).toBe('Revoked');
  });

  test('test_ca is asked first after a failure, and only then', async () => {
    const { issue, storage } = await open({
      test_ca: pebble.directory.replace('localhost', '127.0.0.1'),
    });
    await issue('a.test');
    expect(await storage.list('acme')).toHaveLength(1);
    expect((await issue('a.test', { failures: 1 })).metadata.ca).toBe(pebble.directory);
    expect(await storage.list('acme')).toHaveLength(2);
  });

  test('without distribution, any server with the account answers HTTP-01', async () => {
    const first = await open({ challenges: { distributed: false } });
    await first.issue('a.test');
    const { issuer, call } = await open(
      { challenges: { distributed: false } },
      { storage: first.storage },
    );
    const answer = (token) =>
      issuer.answerHttp('a.test', `/.well-known/acme-challenge/${token}`, call);
    expect([await answer('token'), await answer('<b>')]).toEqual([
      expect.stringMatching(/^token\.[\w-]{43}$/),
      undefined,
    ]);
  });

  test('network_proxy carries the requests', async () => {
    const targets = [];
    const proxy = http.createServer().on('connect', ({ url }, socket) => {
      targets.push(url);
      const upstream = net
        .connect(new URL(pebble.directory).port, '127.0.0.1')
        .on('error', () => {});
      socket.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(upstream).pipe(socket);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    stack.defer(() => void proxy.close());
    await (
      await open({
        network_proxy: { from: 'url', url: `http://127.0.0.1:${proxy.address().port}` },
      })
    ).issue('a.test');
    expect(targets).toContain(new URL(pebble.directory).host);
  });

  test.each([
    [{ trusted_roots_pem_files: [] }, /cannot reach https:.*self-signed/],
    [{ profile: 'short' }, 'the CA has no profile "short"; it offers none'],
    [{ acme_timeout: '1ms' }, 'longer than its timeout of 1ms'],
    [{ challenges: { ...only['http-01'], ...only['tls-alpn-01'] } }, 'every challenge is disabled'],
  ])('%j fails with its cause', async (config, message) => {
    await expect((await open(config)).issue('a.test')).rejects.toThrow(message);
  });
});
