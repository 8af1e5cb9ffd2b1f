// Certificates that are in the storage already, but not where or when they should be.
import { existsSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { makeAuthority, siteConfig, visit } from '../../../test/support/certificates.ts';
import { fakeIssuer, manage } from '../../../test/support/issuer.ts';

const MONTH = 30 * 86_400_000;
const NAME = 'a.example';
afterEach(() => vi.useRealTimers());

async function withClockAhead(work) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + MONTH, shouldAdvanceTime: true });
  return work().finally(() => vi.useRealTimers());
}

const issueAnew = async () => (await makeAuthority()).issue(NAME);
const filesOf = (folder, { cert, key }) => ({
  [`data/certificates/${folder}/${NAME}/${NAME}.crt`]: cert,
  [`data/certificates/${folder}/${NAME}/${NAME}.key`]: key,
  [`data/certificates/${folder}/${NAME}/${NAME}.json`]: `{"issuer_data":"from ${folder}"}`,
});
const warningsOf = ({ logs }) =>
  logs.filter(({ level }) => level === 'warn').map(({ message }) => message);

test('one that is not yet valid is replaced', async () => {
  const issuer = await fakeIssuer();
  const files = filesOf('fake', await withClockAhead(issueAnew));
  await using server = await manage([NAME], [issuer], { files });
  await expect.poll(async () => (await server.served())?.issuer).toBe('CN=fake');
  expect(warningsOf(server)).toEqual(['the stored certificate is not yet valid, and is replaced']);
});

test("another issuer's valid one is served in its place, without an order", async () => {
  const issuers = [await fakeIssuer('one'), await fakeIssuer('other')];
  const valid = await issueAnew();
  const files = { ...filesOf('one', await withClockAhead(issueAnew)), ...filesOf('other', valid) };
  await using server = await manage([NAME], issuers, { files });
  expect(await server.serial()).toBe(valid.serialNumber);
  expect(issuers.flatMap(({ orders }) => orders)).toEqual([]);
});

test('a CA whose clock is ahead of ours is not asked again and again', async () => {
  const issuer = await withClockAhead(fakeIssuer);
  const { sign } = issuer;
  issuer.sign = (order) => withClockAhead(() => sign(order));
  await using server = await manage([NAME], [issuer]);
  await expect.poll(() => warningsOf(server).join()).toContain("check this machine's clock");
  expect(Date.parse((await server.status()).next_attempt)).toBeGreaterThan(Date.now() + MONTH / 2);
});

test("when the clock is put back, the local CA's intermediate and leaf are replaced", async () => {
  const root = await makeAuthority();
  await using keys = await Scratch.create({ 'root.crt': root.cert, 'root.key': root.key });
  const pair = { certificate: `${keys.dir}/root.crt`, private_key: `${keys.dir}/root.key` };
  const config = siteConfig({
    names: ['a.localhost'],
    pki: { certificate_authorities: { local: { root: pair } } },
  });
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 86_400_000, shouldAdvanceTime: true });
  await using server = await startServer(config);
  const verified = () =>
    visit(server.port, 'a.localhost', { ca: root.cert }).then(
      ({ body }) => body,
      ({ code }) => code,
    );
  expect(await verified()).toBe('CERT_NOT_YET_VALID');
  vi.useRealTimers();
  await expect.poll(verified).toBe('ok');
});

test("one in an issuer's former folder is served, and revoked from there", async () => {
  const revoke = vi.fn(async () => {});
  const issuer = await fakeIssuer('fake', { formerStorageKeys: ['former'], revoke });
  const stored = await issueAnew();
  await using server = await manage([NAME], [issuer], { files: filesOf('former', stored) });
  expect([await server.serial(), issuer.orders]).toEqual([stored.serialNumber, []]);
  await server.admin(`/certificates/${NAME}/revoke`, 'POST');
  expect(revoke.mock.calls[0][0].metadata).toBe('from former');
  const isIn = (folder) =>
    existsSync(`${server.dir}/data/certificates/${folder}/${NAME}/${NAME}.crt`);
  await expect.poll(() => [isIn('former'), isIn('fake')]).toEqual([false, true]);
});
