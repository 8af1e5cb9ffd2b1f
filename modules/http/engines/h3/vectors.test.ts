// The examples of RFC 9000 (appendix A), RFC 9001 (appendix A), RFC 7541 (appendix C) and RFC 9204
// (appendix B).
import { expect, test } from 'vitest';
import { huffmanSize, readHuffman, writeHuffman } from './huffman.ts';
import { decodeFields } from './qpack.ts';
import { readFrame } from './quic/frames.ts';
import { Keys, SUITES, widenNumber } from './quic/keys.ts';
import { readHeader, retry } from './quic/packets.ts';
import { Reader, writerOf } from './wire.ts';

const hex = (text) => Buffer.from(text.replaceAll(/\s/g, ''), 'hex');
const raw = (text) => hex(text).toString('latin1');
const FIRST_ID = raw('8394c8f03e515708');

test.for([
  ['9d7f3e7d', 494_878_333],
  ['7bbd', 15_293],
  ['25', 37],
])('the integer %s is %i', ([bytes, value]) => {
  expect(new Reader(hex(bytes)).varint()).toBe(value);
  expect(writerOf(8).varint(value).result()).toEqual(hex(bytes));
});

test('an integer may be longer than it needs to be, and one of 62 bits keeps its size', () => {
  expect(new Reader(hex('4025')).varint()).toBe(37);
  expect(new Reader(hex('c2197c5eff14e88c')).varint()).toBe(Number(151_288_809_941_952_652n));
});

test('a packet number is the one nearest to the expected one', () => {
  expect(widenNumber(0x9b32, 2, 0xa82f_30eb)).toBe(0xa82f_9b32);
  expect([widenNumber(0xff, 1, 0x101), widenNumber(1, 1, 0xfe), widenNumber(0xff, 1, 0)]).toEqual([
    0xff, 0x101, 0xff,
  ]);
});

test("a client's Initial packet is protected as in the RFC, and a server opens it", () => {
  const header = hex('c300000001088394c8f03e5157080000449e00000002');
  const crypto = hex(`060040f1010000ed0303ebf8fa56f129 39b9584a3896472ec40bb863cfd3e868
    04fe3a47f06a2b69484c000004130113 02010000c000000010000e00000b6578
    616d706c652e636f6dff01000100000a 00080006001d00170018001000070005
    04616c706e0005000501000000000033 00260024001d00209370b2c9caa47fba
    baf4559fedba753de171fa71f50f1ce1 5d43e994ec74d748002b000302030400
    0d0010000e0403050306030203080408 050806002d00020101001c0002400100
    3900320408ffffffffffffffff050480 00ffff07048000ffff08011001048000
    75300901100f088394c8f03e51570806 048000ffff`);
  const packet = Buffer.concat([header, crypto], 1200);
  Keys.initial(FIRST_ID, false).sending.seal(packet, { start: 0, numberAt: 18, end: 1200 }, 2);
  expect(packet.subarray(0, 38)).toEqual(
    hex('c000000001088394c8f03e5157080000449e7b9aec34 d1b1c98dd7689fb8ec11d242b123dc9b'),
  );
  expect(packet.subarray(-16)).toEqual(hex('e221af44860018ab0856972e194cd934'));

  const found = readHeader(packet, 0, 1200);
  expect(found).toMatchObject({ type: 'initial', destination: FIRST_ID, source: '', token: '' });
  const { receiving } = Keys.initial(FIRST_ID, true);
  expect(receiving.unmask(packet, found, 0)).toBe(2);
  expect(receiving.open(Buffer.from(packet), found, 3)).toBe(false);
  expect(receiving.open(packet, found, 2)).toBe(true);
  expect(readFrame(new Reader(packet, 22))).toEqual({
    kind: 'crypto',
    offset: 0,
    bytes: crypto.subarray(4),
  });
});

test("a server's Initial packet is protected as in the RFC", () => {
  const packet = hex(`c1000000010008f067a5502a4262b50040750001
    02000000000600405a020000560303ee fce7f7b37ba1d1632e96677825ddf739
    88cfc79825df566dc5430b9a045a1200 130100002e00330024001d00209d3c94
    0d89690b84d08a60993c144eca684d10 81287c834d5311bcf32bb9da1a002b00 020304 ${'00'.repeat(16)}`);
  Keys.initial(FIRST_ID, true).sending.seal(
    packet,
    { start: 0, numberAt: 18, end: packet.length },
    1,
  );
  expect(packet).toEqual(
    hex(`cf000000010008f067a5502a4262b500 4075c0d95a482cd0991cd25b0aac406a
      5816b6394100f37a1c69797554780bb3 8cc5a99f5ede4cf73c3ec2493a1839b3
      dbcba3f6ea46c5b7684df3548e7ddeb9 c3bf9c73cc3f3bded74b562bfb19fb84
      022f8ef4cdd93795d77d06edbb7aaf2f 58891850abbdca3d20398c276456cbc4 2158407dd074ee`),
  );
});

test('a Retry packet has the tag of the RFC', () => {
  expect(retry({ source: '', destination: FIRST_ID }, raw('f067a5502a4262b5'), 'token')).toEqual(
    hex('ff000000010008f067a5502a4262b574 6f6b656e04a265ba2eff4d829058fb3f 0f2496ba'),
  );
});

test('a short packet is protected with ChaCha20 as in the RFC, and the next keys follow', () => {
  const suite = SUITES.get('TLS_CHACHA20_POLY1305_SHA256');
  const secret = hex('9ac312a7f877468ebe69422748ad00a1 5443f18203a07d6060f688f30f21632b');
  const sealed = (keys) => {
    const packet = Buffer.concat([hex('4200bff401')], 21);
    keys.seal(packet, { start: 0, numberAt: 1, end: 21 }, 654_360_564);
    return packet;
  };
  const keys = new Keys(suite, secret, true);
  expect(sealed(keys)).toEqual(hex('4cfe4189655e5cd55c41f69080575d7999c25a5bfb'));
  const next = hex('1223504755036d556342ee9361d25342 1a826c9ecdf3c7148684b36b714881f9');
  const maskKey = hex('25a282b9e82f06f21f488917a4fc8f1b 73573685608597d0efcb076b0ab7a7a4');
  expect(sealed(keys.next())).toEqual(sealed(new Keys(suite, next, true, maskKey)));
});

test('keys refuse what would take OpenSSL out of bounds', () => {
  const { sending } = Keys.initial(FIRST_ID, true);
  expect(() => sending.seal(Buffer.alloc(100), { start: 0, numberAt: 9, end: 101 }, 0)).toThrow(
    'outside',
  );
  sending.free();
  expect(() => sending.seal(Buffer.alloc(100), { start: 0, numberAt: 9, end: 100 }, 0)).toThrow(
    'freed',
  );
});

test.for([
  ['www.example.com', 'f1e3c2e5f23a6ba0ab90f4ff'],
  ['no-cache', 'a8eb10649cbf'],
  ['custom-value', '25a849e95bb8e8b4bf'],
  ['Mon, 21 Oct 2013 20:13:21 GMT', 'd07abe941054d444a8200595040b8166e082a62d1bff'],
  [
    'foo=ASDJKHQKBZXOQWEOPIUAXQWEOIU; max-age=3600; version=1',
    '94e7821dd7f2e6c7b335dfdfcd5b3960d5af27087f3672c1ab270fb5291f9587316065c003ed4ee5b1063d5007',
  ],
])('"%s" has its Huffman code', ([text, code]) => {
  const writer = writerOf(huffmanSize(text));
  writeHuffman(writer, text);
  expect([writer.bytes, readHuffman(hex(code))]).toEqual([hex(code), text]);
});

test.for(['ff', 'fffffffc', '00', '1fff'])(
  '%s is no Huffman string, by its padding or its end code',
  (code) => {
    expect(readHuffman(hex(code))).toBeUndefined();
  },
);

test('a field section with a static name is read, and one with the dynamic table is refused', () => {
  expect(decodeFields(hex('0000 510b 2f696e6465782e68746d6c'), 1000)).toEqual([
    ':path',
    '/index.html',
  ]);
  expect(() => decodeFields(hex('0381 10 11'), 1000)).toThrow('dynamic table');
});
