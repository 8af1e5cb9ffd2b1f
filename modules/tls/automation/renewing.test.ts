import { createPrivateKey } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { expect, test, vi } from 'vitest';
import { visit } from '../../../test/support/certificates.ts';
import { fakeIssuer, manage } from '../../../test/support/issuer.ts';

const DAY = 86_400_000;

const publicKey = async (server) => (await server.served()).publicKey.export({ format: 'jwk' }).x;

test('is due after two thirds of the lifetime, or as the ratio says', async () => {
  const issuer = await fakeIssuer('fake', { lifetime: 9 * DAY });
  await using server = await manage(['a.example'], [issuer]);
  const daysLeft = async () => {
    const { expires, next_attempt: next } = await server.status();
    return (Date.parse(expires) - Date.parse(next)) / DAY;
  };
  await expect.poll(daysLeft).toBeCloseTo(3);
  await server.change({ renewal_window_ratio: 0.5 });
  expect(await daysLeft()).toBeCloseTo(4.5);
});

test("happens early if the CA's window says so, but not in a loop", async () => {
  const renewalWindow = async () => ({ start: new Date(0), end: new Date(1) });
  const issuer = await fakeIssuer('fake', { renewalWindow });
  await using server = await manage(['a.example'], [issuer]);
  await expect
    .poll(() => server.heard('cert_obtained'))
    .toMatchObject([{ renewal: false }, { renewal: true }]);
  expect(Date.parse((await server.status()).next_attempt)).toBeGreaterThan(Date.now() + 1000);
});

test('with the CA down the old certificate is served, until the CA is back', async () => {
  const issuer = await fakeIssuer('fake', { lifetime: 15_000 });
  issuer.before = () => issuer.orders.length > 1 && Promise.reject(new Error('connection refused'));
  await using server = await manage(['a.example'], [issuer], {
    policy: { renewal_window_ratio: 0.99 },
  });
  await expect.poll(() => server.heard('cert_failed')).not.toHaveLength(0);
  const { certificate } = await visit(server.port, 'a.example', { ca: issuer.ca });
  issuer.before = () => {};
  await expect.poll(() => server.serial()).not.toBe(certificate.serialNumber);
  expect(issuer.orders[2].failures).toBe(1);
});

test.each([false, true])(
  'with reuse_private_keys %s stores the key that it serves',
  async (reuse) => {
    await using server = await manage(['a.example'], [await fakeIssuer()], {
      policy: { reuse_private_keys: reuse },
    });
    await expect.poll(() => server.serial()).toBeDefined();
    const before = await publicKey(server);
    await server.admin('/certificates/a.example/renew', 'POST');
    expect((await publicKey(server)) === before).toBe(reuse);
    const key = await readFile(`${server.dir}/data/certificates/fake/a.example/a.example.key`);
    expect((await server.served()).checkPrivateKey(createPrivateKey(key))).toBe(true);
  },
);

test('a revoked certificate is replaced, and its key is never used again', async () => {
  const revoke = vi.fn();
  await using server = await manage(
    ['a.example', 'localhost'],
    [await fakeIssuer('fake', { revoke })],
    { policy: { reuse_private_keys: true } },
  );
  await expect.poll(() => server.serial()).toBeDefined();
  const [serialNumber, before] = [await server.serial(), await publicKey(server)];
  expect(
    (await server.admin('/certificates/a.example/revoke?reason=key_compromise', 'POST')).status,
  ).toBe(200);
  expect(revoke.mock.calls).toMatchObject([
    [{ certificate: { serialNumber }, reason: 1, metadata: { order: 1 } }],
  ]);
  await expect.poll(() => publicKey(server)).not.toBe(before);
  await server.served('localhost');
  expect((await server.admin('/certificates/localhost/revoke', 'POST')).text).toContain(
    'cannot revoke',
  );
  const statuses = [
    ['b.example/renew', 'POST'],
    ['a.example/renew'],
    ['a.example/revoke?reason=x', 'POST'],
  ];
  expect(
    await Promise.all(
      statuses.map(
        async ([path, method]) => (await server.admin(`/certificates/${path}`, method)).status,
      ),
    ),
  ).toEqual([404, 405, 400]);
});
