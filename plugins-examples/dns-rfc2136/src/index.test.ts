import fc from 'fast-check';
import { dnsContract, startModule } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startKnot } from '../../../test/support/knot.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';
import { sign } from './tsig.ts';

describe.skipIf(lacks('knotd'))('with Knot DNS', () => {
  const stack = new AsyncDisposableStack();
  let knot, provider;
  const open = async (changes) =>
    stack.use(
      await startModule(
        'dns.providers.rfc2136',
        { ...knot.access, ...changes },
        { plugins: [plugin] },
      ),
    ).instance;
  beforeAll(async () => {
    const filler = Array.from({ length: 400 }, (_, i) => `filler${i} TXT ${'x'.repeat(200)}`);
    knot = stack.use(await startKnot('example.test', filler));
    provider = await open();
  });
  afterAll(() => stack.disposeAsync());

  dnsContract(test, () => ({ provider, zone: knot.zone }));

  test('a transfer of several signed messages is read whole', async () => {
    const records = await provider.get(knot.zone);
    expect(records.filter(({ name }) => name.startsWith('filler'))).toHaveLength(400);
  });

  test('records of every type come back as they were written', async () => {
    const values = {
      AAAA: '2001:db8::1',
      CNAME: 'a.test.',
      MX: '5 a.test.',
      SRV: '1 2 3 a.test.',
      CAA: '0 issue "a.test"',
    };
    const records = Object.entries(values).map(([type, data]) => ({
      name: type.toLowerCase(),
      type,
      data,
      ttl: 90,
    }));
    await provider.set(knot.zone, records);
    expect(await provider.get(knot.zone)).toEqual(expect.arrayContaining(records));
  });

  test.each([
    [{ key: 'd3Jvbmc=' }, /signature wrong; check key/],
    [{ key_name: 'other' }, /does not accept the key/],
    [{ key_alg: 'hmac-md4' }, /is none of hmac-sha1/],
    [{ key: 'not base64' }, /^the key is not base64$/],
  ])('%o is an error that says what to check', async (changes, message) => {
    const attempt = async () =>
      (await open(changes)).append(knot.zone, [{ name: 'x', type: 'TXT', data: 'x' }]);
    await expect(attempt()).rejects.toThrow(message);
  });
});

test('neither arbitrary bytes nor a request sent back pass as a signed answer', () => {
  const key = { name: 'k', algorithm: 'hmac-sha256', secret: Buffer.from('secret') };
  const signed = () => sign(Buffer.alloc(12), key);
  expect(() => signed().check(signed().message)).toThrow('the signature of the answer is wrong');
  const passes = (bytes) =>
    Promise.try(() => signed().check(Buffer.from(bytes))).catch(() => false);
  const property = fc.asyncProperty(
    fc.uint8Array({ maxLength: 200 }),
    async (bytes) => !(await passes(bytes)),
  );
  return fc.assert(property, { seed: 1 });
});
