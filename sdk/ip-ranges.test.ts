import { BlockList, isIP, SocketAddress } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { expandPrivateRanges, IpRanges } from './ip-ranges.ts';

test.each([
  ['10.0.0.0/8', '10.255.0.1', true],
  ['10.0.0.0/8', '11.0.0.1', false],
  ['10.0.0.0/8', '::ffff:10.0.0.1', true],
  ['10.0.0.0/8', '::ffff:a00:1', true],
  ['64:ff9b::192.0.2.0/120', '64:ff9b::c000:2ff', true],
  ['::', '0::', true],
  ['0.0.0.0/0', '::1', false],
  ['0.0.0.0/0', '', false],
  ['0.0.0.0/0', '0x7f.1', false],
  ['2001:db8::/32', '2001:DB8::1', true],
  ['fe80::/10%eth0', 'fe80::1%eth0', true],
  ['fe80::/10%eth0', 'fe80::1%eth1', false],
  ['private_ranges', '172.31.0.1', true],
  ['private_ranges', '172.32.0.1', false],
])('whether %s contains "%s" is %s', (range, address, expected) => {
  expect(new IpRanges(expandPrivateRanges([range])).contains(address)).toBe(expected);
});

test.each(['10.0.0.0/33', '10.0.0', 'example.com', ''])('"%s" is refused as a range', (range) => {
  expect(() => new IpRanges([range])).toThrow('not an IP address or CIDR range');
});

test("overlapping ranges of both families hold what Node's BlockList holds", () => {
  // Few different parts, so that ranges nest, touch and repeat.
  const parts = (length, ...values) =>
    fc.array(fc.constantFrom(...values), { minLength: length, maxLength: length });
  const ipv4 = parts(4, 0, 1, 127, 128, 255).map((each) => each.join('.'));
  const ipv6 = parts(8, '0', '0', '0', '1', 'FFFE').chain((each) => {
    const full = each.join(':');
    return fc.constantFrom(full, new SocketAddress({ address: full, family: 'ipv6' }).address);
  });
  const range = fc.oneof(fc.tuple(ipv4, fc.nat(32)), fc.tuple(ipv6, fc.nat(128)));
  const holds = (ranges, others) => {
    const lists = { 4: new BlockList(), 6: new BlockList() };
    for (const [base, bits] of ranges) lists[isIP(base)].addSubnet(base, bits, `ipv${isIP(base)}`);
    const ours = new IpRanges(ranges.map((each) => each.join('/')));
    for (const address of [...others, ...ranges.map(([base]) => base)]) {
      const expected = lists[isIP(address)].check(address, `ipv${isIP(address)}`);
      expect([address, ours.contains(address)]).toEqual([address, expected]);
    }
  };
  const property = fc.property(fc.array(range), fc.array(fc.oneof(ipv4, ipv6)), holds);
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('only what Node takes for an IPv4 address is one', () => {
  const all = new IpRanges(['0.0.0.0/0']);
  const part = fc.constantFrom('0', '00', '01', '10', '255', '256', '', ' 1', 'a', '1000');
  const text = fc.array(part, { minLength: 3, maxLength: 5 }).map((parts) => parts.join('.'));
  const holds = (address) => all.contains(address) === (isIP(address) === 4);
  fc.assert(fc.property(text, holds), { seed: 1, numRuns: 3000 });
});

test('a long list is read in slices, between which other work runs', async () => {
  const list = Array.from({ length: 100_000 }, (_, n) => `2001:db8:${n >> 12}:${n & 4095}::/64`);
  let ran = false;
  setImmediate(() => (ran = true));
  const ranges = await IpRanges.from(list);
  expect([ran, ...['2001:db8:9:9::1', '2001:db8:9:a::1'].map((a) => ranges.contains(a))]).toEqual([
    true,
    true,
    false,
  ]);
});
