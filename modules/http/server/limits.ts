import { parseDuration, type StallLimit } from '../../../sdk/index.ts';
import type { ServerConfig } from './schema.ts';

/** A timeout in milliseconds. A negative one is turned off, which makes it infinite. */
function timeout(value: string | number | undefined, fallback = Infinity): number {
  const milliseconds = parseDuration(value, fallback);
  return milliseconds < 0 ? Infinity : milliseconds;
}

const positive = (value: number | undefined, fallback: number) =>
  value !== undefined && value > 0 ? value : fallback;

/** The limits on one direction of an exchange. */
export interface TransferLimits extends StallLimit {
  readonly total: number;
}

type Duration = string | number | undefined;

/** As in Caddy, a transfer may rest for any time. A minimum rate applies after a first minute. */
function transferLimits(total: Duration, idle: Duration, rate: number | undefined): TransferLimits {
  const minimumRate = positive(rate, 0);
  return {
    total: timeout(total),
    idle: timeout(idle, minimumRate ? 60_000 : Infinity),
    minimumRate,
  };
}

/** Notices a transfer that makes no progress from one check to the next. */
export class StallWatch {
  #progress = -1;
  #since = 0;

  isOverdue(
    now: number,
    waiting: boolean,
    progress: number,
    bytes: number,
    elapsed: number,
    limits: TransferLimits,
  ) {
    if (!waiting || progress !== this.#progress) this.#since = now;
    this.#progress = waiting ? progress : -1;
    if (!waiting) return false;
    const earned = limits.minimumRate
      ? limits.idle + (bytes / limits.minimumRate) * 1000
      : Infinity;
    return now - this.#since > limits.idle || elapsed > Math.min(earned, limits.total);
  }
}

/** A server's timeouts and sizes, with their defaults. */
export function limitsOf(config: ServerConfig) {
  const probeInterval = parseDuration(config.keepalive_interval, 15_000);
  return {
    read: transferLimits(config.read_timeout, config.read_idle_timeout, config.read_min_rate),
    write: transferLimits(config.write_timeout, config.write_idle_timeout, config.write_min_rate),
    header: timeout(config.read_header_timeout, 60_000),
    idle: timeout(config.idle_timeout, 300_000),
    headerBytes: positive(config.max_header_bytes, 1024 * 1024),
    bytesPerWrite: positive(config.max_write_chunk, 256 * 1024),
    keepalive:
      probeInterval < 0
        ? undefined
        : {
            enable: true,
            initialDelay: Math.max(parseDuration(config.keepalive_idle, 15_000), 0),
            interval: probeInterval,
            count: positive(config.keepalive_count, 9),
          },
  };
}

export type Limits = ReturnType<typeof limitsOf>;
