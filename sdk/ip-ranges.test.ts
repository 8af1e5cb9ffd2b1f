import { expect, test } from 'vitest';
import { expandPrivateRanges, IpRanges } from './ip-ranges.ts';

test.each([
  ['10.0.0.0/8', '10.255.0.1', true],
  ['10.0.0.0/8', '11.0.0.1', false],
  ['10.0.0.0/8', '::ffff:10.0.0.1', true],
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
