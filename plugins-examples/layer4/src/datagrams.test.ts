import { expect, test } from 'vitest';
import { DatagramStream } from './datagrams.ts';

test.each([
  [10, 128],
  [65_000, 5],
])('of unread datagrams of %i bytes %i wait, and reading makes room again', (size, kept) => {
  const stream = new DatagramStream(() => {});
  for (let round = 0; round < 2; round++) {
    for (let sent = 0; sent < 200; sent++) stream.deliver(Buffer.alloc(size));
    let read = 0;
    while (stream.read()) read++;
    // A reader that has found nothing is handed the next one at once.
    expect(read).toBe(kept + round);
  }
});

test('all sessions together hold 16 MiB, after which each still gets one small datagram', () => {
  const streams = Array.from({ length: 200 }, () => new DatagramStream(() => {}));
  const large = Buffer.alloc(65_000);
  for (const stream of streams) for (let sent = 0; sent < 4; sent++) stream.deliver(large);
  const late = new DatagramStream(() => {});
  for (const text of ['one', 'two']) late.deliver(Buffer.from(text));
  expect([String(late.read()), late.read()]).toEqual(['one', null]);
  expect(streams.filter((stream) => stream.read()).length).toBe(65);
  for (const stream of streams) stream.destroy();
  late.deliver(large);
  expect(late.read()).toBe(large);
});
