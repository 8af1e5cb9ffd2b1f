// Every parser takes any bytes: it gives a result or its own kind of error, and nothing else.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SideStreams } from './control.ts';
import { ConnectionError, frameHeader, FrameReader } from './frames.ts';
import { readRequest } from './message.ts';
import { decodeFields, encodeFields } from './qpack.ts';
import { Acknowledgements } from './quic/acks.ts';
import { Account, ReceiveBuffer } from './quic/buffers.ts';
import { TransportError } from './quic/errors.ts';
import { readFrame } from './quic/frames.ts';
import { readHeader } from './quic/packets.ts';
import { DEFAULT_PARAMETERS, readParameters, writeParameters } from './quic/parameters.ts';
import { Reader, writerOf } from './wire.ts';

const check = (...args) => fc.assert(fc.property(...args), { seed: 9000, numRuns: 1000 });

/** Mostly small numbers, which are the types and lengths that get past the first byte. */
const byte = fc.oneof({ arbitrary: fc.nat(32), weight: 3 }, { arbitrary: fc.nat(255), weight: 1 });
const bytes = fc.array(byte, { maxLength: 120, size: 'max' }).map((list) => Buffer.from(list));
const latin1 = fc
  .uint8Array({ maxLength: 200 })
  .map((list) => Buffer.from(list).toString('latin1'));

function failsOnlyWith(kind, parse) {
  try {
    parse();
  } catch (error) {
    if (!(error instanceof kind)) throw error;
  }
}

test('a header that is read lies within its datagram', () => {
  const start = fc.constantFrom('', 'c000000001', 'e000000001', 'f000000001', '40');
  fc.assert(
    fc.property(start, bytes, (first, rest) => {
      const datagram = Buffer.concat([Buffer.from(first, 'hex'), rest]);
      const header = readHeader(datagram, 0, datagram.length);
      return !header || (header.numberAt <= header.end && header.end <= datagram.length);
    }),
    { seed: 9000, numRuns: 2000 },
  );
});

test('any bytes are frames, parameters, fields and side streams, or a protocol error', () => {
  const parsers = [
    [
      TransportError,
      (input) => {
        for (const reader = new Reader(input); reader.left > 0;) readFrame(reader);
      },
    ],
    [TransportError, (input) => readParameters(input, false)],
    [ConnectionError, (input) => decodeFields(input, 500)],
    [
      ConnectionError,
      (input) => readRequest(decodeFields(Buffer.concat([Buffer.alloc(2), input]), 5000) ?? []),
    ],
    ...[[], [0, 4], [0, 4, 0], [2], [3]].map((first) => [
      ConnectionError,
      (input) => {
        const streams = new SideStreams();
        streams.open(2);
        try {
          streams.read(2, Buffer.concat([Buffer.from(first), input]));
        } finally {
          streams.stop();
        }
      },
    ]),
  ];
  fc.assert(
    fc.property(bytes, (input) =>
      parsers.forEach(([kind, parse]) => failsOnlyWith(kind, () => parse(input))),
    ),
    { seed: 9000, numRuns: 1000 },
  );
  expect(FrameReader.gatheredOnThread).toBe(0);
});

test('fields come back as they were written', () => {
  const name = fc.oneof(latin1, fc.constantFrom(':status', 'content-type', 'cookie'));
  const value = fc.oneof(
    latin1,
    fc.string({ size: 'large' }),
    fc.constantFrom('200', 'text/css', ''),
  );
  check(fc.array(fc.tuple(name, value)), (fields) => {
    expect(decodeFields(encodeFields(fields.flat()), Infinity)).toEqual(fields.flat());
  });
});

test('parameters come back as they were written, and those of servers are refused from clients', () => {
  const parameters = {
    ...DEFAULT_PARAMETERS,
    maxData: 2 ** 40,
    initialSource: 'id',
    resetToken: 'x'.repeat(16),
  };
  expect(readParameters(writeParameters(parameters), true)).toEqual(parameters);
  expect(() => readParameters(writeParameters(parameters), false)).toThrow('resetToken');
});

test.for([
  '030244af',
  '0a0115',
  '0b0480004000',
  '0e0101',
  '010100010100',
  '01020000',
  '0c0100',
  '01',
])('the parameters %s are refused', (text) =>
  expect(() => readParameters(Buffer.from(text, 'hex'), false)).toThrow(TransportError),
);

test('frames are found wherever their stream is cut', () => {
  const frames = fc.array(
    fc.tuple(fc.constantFrom(0, 1, 0x21, 2 ** 40), fc.uint8Array({ maxLength: 90, size: 'max' })),
  );
  check(frames, fc.integer({ min: 1, max: 40 }), (list, step) => {
    const stream = Buffer.concat(
      list.flatMap(([type, payload]) => [frameHeader(type, payload.length), payload]),
    );
    const found = [];
    const reader = new FrameReader({
      begin: (type) => (found.push([type, []]), type === 0 ? 'parts' : 'whole'),
      payload: (_, part) => found.at(-1)[1].push(...part),
    });
    for (let at = 0; at < stream.length; at += step)
      reader.read(new Reader(stream.subarray(at, at + step)));
    expect([found, reader.isBetweenFrames]).toEqual([
      list.map(([type, payload]) => [type, [...payload]]),
      true,
    ]);
  });
});

test('overlapping fragments give each byte once, and are held once', () => {
  const whole = Buffer.from(Array.from({ length: 200 }, (_, i) => i));
  check(fc.array(fc.tuple(fc.nat(199), fc.nat(40)), { maxLength: 60 }), (fragments) => {
    const [account, parts] = [new Account(Infinity), []];
    const buffer = new ReceiveBuffer(account, (part) => parts.push(Buffer.from(part)));
    for (const [offset, length] of fragments)
      buffer.add(offset, whole.subarray(offset, offset + length));
    expect(account.bytes - 256 * buffer.waiting).toBeLessThanOrEqual(200 - buffer.delivered);
    buffer.add(0, whole);
    expect([Buffer.concat(parts), account.bytes]).toEqual([whole, 0]);
  });
});

test('an ACK frame names only what has arrived, in at most 32 ranges, and a repeat is never new', () => {
  check(fc.array(fc.nat(300), { minLength: 1, maxLength: 200, size: 'max' }), (numbers) => {
    const [acks, taken] = [new Acknowledgements(), new Set()];
    for (const number of numbers.filter(
      (each) => !acks.has(each) && (acks.add(each, true, false, 0), true),
    )) {
      expect(taken.has(number)).toBe(false);
      taken.add(number);
    }
    const writer = writerOf(1200);
    acks.write(writer, 0);
    const { ranges } = readFrame(new Reader(writer.result()));
    const named = ranges.flatMap((first, i) =>
      i % 2 ? [] : Array.from({ length: ranges[i + 1] - first + 1 }, (_, k) => first + k),
    );
    expect([named.every((each) => taken.has(each)), ranges[1], ranges.length <= 64]).toEqual([
      true,
      Math.max(...numbers),
      true,
    ]);
  });
});
