import fc from 'fast-check';
import ipaddr from 'ipaddr.js';
import { expect, test } from 'vitest';
import { piecesOf } from './local-api.ts';
import { findDecision, parseIp, TableBuilder } from './table.ts';

const NOW = 2_000_000_000;
const byte = fc.constantFrom(0, 1, 128, 255);
/** Addresses that differ in few bytes, so that ranges overlap often. */
const address = fc
  .tuple(fc.boolean(), byte, byte, byte)
  .map(([isIpv4, a, b, c]) =>
    ipaddr.fromByteArray(isIpv4 ? [a, 7, b, c] : [a, 7, 0, 0, 0, 0, 0, 0, b, 0, 0, 0, 0, 0, 0, c]),
  );
const decision = fc
  .record({
    network: address,
    share: fc.oneof(fc.constant(128), fc.nat(128)),
    type: fc.constantFrom('ban', 'throttle'),
    until: fc.integer({ min: NOW - 3, max: NOW + 9 }),
    fate: fc.constantFrom('early', 'late', 'lifted'),
  })
  .map((each) => ({ ...each, bits: each.share >> (each.network.kind() === 'ipv4' ? 2 : 0) }));

test('a table finds what a search of all decisions finds', async () => {
  const cases = [fc.array(decision, { maxLength: 90, size: 'max' }), fc.array(address)];
  const agrees = fc.asyncProperty(...cases, async (decisions, clients) => {
    const add = (builder, { network, bits, type, until }, id) =>
      builder.add(id, `${network}/${bits}`, { type, origin: 'test', until });
    const first = new TableBuilder();
    decisions.forEach((each, id) => each.fate !== 'late' && add(first, each, id));
    const second = new TableBuilder(await first.build(NOW - 2));
    decisions.forEach((each, id) => each.fate === 'late' && add(second, each, id));
    decisions.forEach((each, id) => each.fate === 'lifted' && second.remove(id));
    const table = structuredClone(await second.build(NOW - 1));

    for (const client of clients) {
      const [best] = decisions
        .filter(({ fate, until }) => fate !== 'lifted' && until > NOW)
        .filter(
          ({ network, bits }) => network.kind() === client.kind() && client.match(network, bits),
        )
        .sort((a, b) => a.type.localeCompare(b.type) || b.until - a.until);
      expect(findDecision(table, parseIp(String(client)), NOW)).toEqual(
        best && { type: best.type, origin: 'test', until: best.until },
      );
    }
  });
  await fc.assert(agrees, { seed: 1, numRuns: 300 });
});

test.each(['', 'FR', '1.2.3', '1.2.3.4/33', '::/129', '1.2.3.4/', '1.2.3.4/-1'])(
  '"%s" is no address or range',
  (value) => {
    expect(new TableBuilder().add(1, value, { type: 'ban', origin: '', until: NOW })).toBe(false);
  },
);

test('the pieces of an answer add up to it, whatever its texts hold', () => {
  const text = fc.string({ unit: fc.constantFrom(...'"\\,[]{}é', 'new', 'x'.repeat(3000)) });
  const list = fc.array(fc.record({ scenario: text, more: fc.array(text) }));
  const addsUp = fc.property(list, list, fc.nat(1), (deleted, added, indent) => {
    const body = Buffer.from(JSON.stringify({ deleted, new: added }, null, indent));
    const found = { deleted: [], new: [] };
    for (const [name, piece] of piecesOf(body)) found[name].push(...JSON.parse(piece));
    expect(found).toEqual({ deleted, new: added });
    expect(() => [...piecesOf(body.subarray(0, -1))]).toThrow('not a whole list');
  });
  fc.assert(addsUp, { seed: 1, numRuns: 50 });
});
