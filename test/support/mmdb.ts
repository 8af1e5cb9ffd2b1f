// Writes MaxMind DB files, from the specification of the format.
import ipaddr from 'ipaddr.js';

/** Sizes below 29, which need no further bytes. Types above 7 are in a second byte. */
const control = (type, size) => (type < 8 ? [(type << 5) | size] : [size, type - 7]);

function encode(value) {
  if (typeof value === 'string') return [...control(2, value.length), ...Buffer.from(value)];
  if (typeof value === 'number') {
    return [...control(6, 4), ...[24, 16, 8, 0].map((shift) => (value >>> shift) & 255)];
  }
  if (Array.isArray(value)) return [...control(11, value.length), ...value.flatMap(encode)];
  const entries = Object.entries(value);
  return [...control(7, entries.length), ...entries.flat().flatMap(encode)];
}

/** In a database with IPv6, the IPv4 addresses are below 96 zeros. */
function bitsOf(network, version) {
  const [address, length] = ipaddr.parseCIDR(network);
  const bytes = address.toByteArray();
  const bits = bytes.map((byte) => byte.toString(2).padStart(8, '0')).join('');
  return (version === 6 && bytes.length === 4 ? '0'.repeat(96) : '') + bits.slice(0, length);
}

function encodeNode(left, right, recordSize) {
  const node = Buffer.alloc(recordSize / 4);
  const width = recordSize === 32 ? 4 : 3;
  node.writeUIntBE(left % 256 ** width, 0, width);
  node.writeUIntBE(right % 256 ** width, node.length - width, width);
  if (recordSize === 28) node[3] = ((left >>> 24) << 4) | (right >>> 24);
  return node;
}

/** `records` are by network, and no two networks overlap. `padding` bytes come before them. */
export function mmdb(records, { type = 'Test', version = 6, recordSize = 24, padding = 0 } = {}) {
  const nodes = [[]];
  const data = [];
  for (const [network, record] of Object.entries(records)) {
    const bits = bitsOf(network, version);
    let node = nodes[0];
    for (const bit of bits.slice(0, -1)) node = nodes[(node[bit] ??= nodes.push([]) - 1)];
    node[bits.at(-1)] = { offset: padding + data.length };
    data.push(...encode(record));
  }
  const target = (branch = nodes.length) =>
    typeof branch === 'number' ? branch : nodes.length + 16 + branch.offset;
  const metadata = {
    binary_format_major_version: 2,
    binary_format_minor_version: 0,
    build_epoch: 1,
    database_type: type,
    description: { en: 'For tests' },
    ip_version: version,
    languages: ['en'],
    node_count: nodes.length,
    record_size: recordSize,
  };
  return Buffer.concat([
    ...nodes.map(([left, right]) => encodeNode(target(left), target(right), recordSize)),
    Buffer.alloc(16 + padding),
    Buffer.from(data),
    Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1'),
    Buffer.from(encode(metadata)),
  ]);
}
