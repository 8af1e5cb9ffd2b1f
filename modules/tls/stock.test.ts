import { expect, test } from 'vitest';
import { makeAuthority } from '../../test/support/certificates.ts';
import { Certificate } from './certificate.ts';
import { Inventory, Stock } from './stock.ts';

const authority = await makeAuthority();

async function holding(name, { tags = [], lifetime = undefined, isLoaded = false } = {}) {
  const { cert, key } = await authority.issue(name, { lifetime });
  return { certificate: new Certificate({ chain: cert, key }, tags), names: [name], isLoaded };
}

function stocked(holdings) {
  const changes = new Map([[0, 0]]);
  const inventory = new Inventory(() => holdings, changes);
  const tickets = { keys: [], until: Infinity };
  const stock = new Stock(
    async (after) => structuredClone(inventory.deliver(after, tickets)),
    changes,
  );
  return {
    refresh: () => (changes.set(0, changes.get(0) + 1), stock.refresh()),
    find: (serverName, preferences = {}) =>
      stock.offer({ serverName, localAddress: '127.0.0.1' }, preferences)?.certificates[0],
  };
}

test('the narrowest valid certificate that the policy allows is chosen', async () => {
  const [exact, wildcard, expired, tagged] = await Promise.all([
    holding('a.x.test'),
    holding('*.x.test'),
    holding('b.x.test', { lifetime: 1 }),
    holding('other.test', { tags: ['own'], isLoaded: true }),
  ]);
  const { refresh, find } = stocked([exact, wildcard, expired, tagged]);
  await refresh();
  expect(find('a.x.test')).toEqual(exact.certificate.served);
  expect(find('b.x.test')).toEqual(wildcard.certificate.served);
  expect(find('', { defaultName: 'a.x.test' })).toEqual(exact.certificate.served);
  expect(find('a.x.test', { selection: { any_tag: ['own'] } })).toEqual(tagged.certificate.served);
  expect(find('unknown.test')).toBeUndefined();
});

test('a worker follows renewals, staples and removals, among more than one delivery holds', async () => {
  const { certificate } = await holding('many.test');
  const many = Array.from({ length: 300 }, (_, index) => ({
    certificate: new Certificate(certificate),
    names: [`site${index}.test`],
  }));
  const { refresh, find } = stocked(many);
  await refresh();
  expect(many.filter(({ names }) => !find(names[0]))).toEqual([]);

  many[0] = await holding('site0.test');
  many[1].certificate.staple = { der: Buffer.of(7), refreshAt: 1, expires: Infinity };
  many.pop();
  await refresh();
  expect(find('site0.test')).toEqual(many[0].certificate.served);
  expect([...find('site1.test').staple]).toEqual([7]);
  expect(find('site299.test')).toBeUndefined();
});
