import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { timerDelay } from '../../../../../sdk/index.ts';
import { limitReadAhead, pump } from '../../../../../sdk/net/index.ts';

/** How long one side gets to take the last bytes once the other has gone. */
const LINGER_MS = 30_000;
const GOING_AWAY = 1001;

/** A WebSocket close frame. One for a server must be masked. */
function closeFrame(masked: boolean): Buffer {
  const mask = masked ? randomBytes(4) : Buffer.alloc(0);
  const code = [GOING_AWAY >> 8, GOING_AWAY & 0xff].map((byte, i) => byte ^ (mask[i] ?? 0));
  return Buffer.from([0x88, (masked ? 0x80 : 0) | code.length, ...mask, ...code]);
}

/** Runs `action` after a time, unless `stream` has closed by then. */
function whileOpen(stream: Duplex, milliseconds: number, action: () => void): void {
  const timer = setTimeout(action, timerDelay(milliseconds)).unref();
  stream.once('close', () => clearTimeout(timer));
}

function hangUp(stream: Duplex, farewell?: Buffer): void {
  if (stream.destroyed) return;
  if (farewell && stream.writable) stream.write(farewell);
  // Unread data would turn the close into a reset, which could overtake what was written.
  stream.resume().end(() => stream.destroy());
  whileOpen(stream, LINGER_MS, () => stream.destroy());
}

/** Milliseconds; 0 for no limit and no delay. */
export interface StreamTimes {
  readonly timeout: number;
  readonly closeDelay: number;
}

/**
 * The upgraded connections of one thread to one upstream. The set is pooled, so they stay open for as
 * long as any config has that upstream.
 */
export class Tunnels {
  readonly #onRetire = new Set<() => void>();
  #retired = false;

  /** No config has the upstream any more. */
  static retire(this: void, tunnels: Tunnels): void {
    tunnels.#retired = true;
    for (const retire of tunnels.#onRetire) retire();
  }

  join(client: Duplex, upstream: Duplex, isWebSocket: boolean, times: StreamTimes): void {
    const close = () => {
      hangUp(client, isWebSocket ? closeFrame(false) : undefined);
      hangUp(upstream, isWebSocket ? closeFrame(true) : undefined);
    };
    const retire = () =>
      times.closeDelay > 0 ? whileOpen(client, times.closeDelay, close) : close();
    pump(limitReadAhead(client), [upstream]);
    pump(limitReadAhead(upstream), [client]);
    upstream.once('close', () => hangUp(client));
    client.once('close', () => {
      this.#onRetire.delete(retire);
      hangUp(upstream);
    });
    this.#onRetire.add(retire);
    if (times.timeout > 0) whileOpen(client, times.timeout, close);
    if (upstream.destroyed) hangUp(client);
    if (this.#retired) retire();
  }
}
