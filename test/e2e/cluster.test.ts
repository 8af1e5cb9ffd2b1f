import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { send } from '../kit/index.ts';
import { visit } from '../support/certificates.ts';
import { startConsul, startVault } from '../support/hashicorp.ts';
import { startPebble } from '../support/pebble.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { CONFINED, root, workspace } from '../support/program.ts';
import { lacks } from '../support/tools.ts';

const program = [process.execPath, path.join(root, 'test/support/with-storage-plugins.ts')];
const [CALM, TROUBLED] = ['calm.test', 'troubled.test'];

async function startMember(stack, storage, pebble) {
  const Caddyfile = `{
      ${CONFINED}
      admin off
      workers 1
      storage ${storage}
      cert_issuer acme ${pebble.directory} {
        trusted_roots ${pebble.rootFile}
        disable_tlsalpn_challenge
      }
    }
    ${CALM}:{$PORT}, ${TROUBLED}:{$PORT} {
      respond hello
    }`;
  const space = stack.use(await workspace({ Caddyfile }, { program }));
  const running = await space.serve();
  const orders = (name) =>
    running
      .logs()
      .some(({ msg, identifier }) => msg === 'trying to solve a challenge' && identifier === name);
  return { space, running, orders };
}

/** Stands where the names point. It holds the CA's requests until `route(name, port)` says where they go. */
async function startBalancer(stack, port) {
  const targets = { [CALM]: Promise.withResolvers(), [TROUBLED]: Promise.withResolvers() };
  const server = http.createServer(async ({ url, headers }, response) => {
    const target = await targets[headers.host.split(':')[0]].promise;
    const reply = await send(target, url, { headers: { host: headers.host } });
    response.writeHead(reply.status).end(reply.body);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  stack.defer(() => server.close().closeAllConnections());
  return (name, { space }) => targets[name].resolve(space.ports.PORT_HTTP);
}

const block = (name, options) =>
  [
    `${name} {`,
    ...Object.entries({ lock_timeout: '5s', ...options }).map(
      ([key, value]) => `${key} "${value}"`,
    ),
    '}',
  ].join('\n');

describe.each([
  ['redis-server', startRedis, ({ address }) => block('redis', { address })],
  [
    'postgres',
    startPostgres,
    ({ access }) => block('postgres', { ...access, query_timeout: '30s' }),
  ],
  [
    'vault',
    startVault,
    ({ url, token }) => block('vault', { addresses: url, token, lock_timeout: '3s' }),
  ],
  [
    'consul',
    startConsul,
    ({ address, token }) => block('consul', { address, token, lock_timeout: '2s' }),
  ],
])('three servers that share %s', (tool, startStorage, storageOf) => {
  test.skipIf(lacks(tool, 'pebble', 'openssl'))(
    'place one order, answer for each other, and go on when the lock holder is killed',
    async () => {
      await using stack = new AsyncDisposableStack();
      const storage = storageOf(stack.use(await startStorage()));
      const pebble = stack.use(await startPebble());
      const route = await startBalancer(stack, pebble.httpPort);
      const members = await Promise.all([1, 2, 3].map(() => startMember(stack, storage, pebble)));
      const ca = await pebble.root();
      const placing = (name) => members.filter((member) => member.orders(name));
      async function expectOneCertificate(name, servers) {
        const serials = async () =>
          Promise.all(
            servers.map(
              async ({ space }) => (await visit(space.port, name, { ca })).certificate.serialNumber,
            ),
          );
        await expect.poll(async () => new Set(await serials()).size).toBe(1);
      }

      await expect.poll(() => [placing(CALM).length, placing(TROUBLED).length]).toEqual([1, 1]);
      route(
        CALM,
        members.find((member) => !member.orders(CALM)),
      );
      await expectOneCertificate(CALM, members);
      expect([placing(CALM).length, placing(TROUBLED).length, pebble.orders()]).toEqual([1, 1, 2]);

      const [holder] = placing(TROUBLED);
      holder.running.child.kill('SIGKILL');
      await expect.poll(() => placing(TROUBLED).length).toBe(2);
      route(
        TROUBLED,
        members.find((member) => !member.orders(TROUBLED)),
      );
      await expectOneCertificate(
        TROUBLED,
        members.filter((member) => member !== holder),
      );
      expect([placing(TROUBLED).length, pebble.orders(), pebble.accounts()]).toEqual([2, 3, 1]);
    },
  );
});

test.skipIf(lacks('redis-server'))(
  'two servers that share Redis hold one rate limit, and go on while it is down',
  async () => {
    await using stack = new AsyncDisposableStack();
    const redis = stack.use(await startRedis());
    const Caddyfile = `{
        ${CONFINED}
        admin off
        workers 1
        storage ${block('redis', { address: redis.address })}
      }
      http://:{$PORT} {
        rate_limit {
          zone each_path {
            key {path}
            events 2
            window 1h
          }
          distributed {
            read_interval 20ms
            write_interval 20ms
          }
        }
      }`;
    const [a, b] = await Promise.all(
      [1, 2].map(async () => {
        const space = stack.use(await workspace({ Caddyfile }, { program }));
        await space.serve();
        return async (target) => (await send(space.port, target)).status;
      }),
    );
    let round = 0;
    async function seenAtBoth() {
      const target = `/${++round}`;
      const first = await a(target);
      await sleep(200);
      return [first, await b(target), await b(target)];
    }
    await expect.poll(seenAtBoth).toEqual([200, 200, 429]);
    await redis.stop();
    expect(await b(`/${round}`)).toBe(429);
    expect([await a('/down'), await a('/down'), await a('/down')]).toEqual([200, 200, 429]);
    stack.use(await startRedis([], [], redis.port));
    await expect.poll(seenAtBoth).toEqual([200, 200, 429]);
    expect(await b('/down')).toBe(429);
  },
);
