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
    expect(read).toBe(kept);
  }
});
