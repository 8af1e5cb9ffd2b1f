import { parseDuration } from '../../../sdk/index.ts';
import type { ServerConfig } from './schema.ts';

/** A timeout in milliseconds. A negative one is turned off, which makes it infinite. */
function timeout(value: string | number | undefined, fallback = Infinity): number {
  const milliseconds = parseDuration(value, fallback);
  return milliseconds < 0 ? Infinity : milliseconds;
}

const positive = (value: number | undefined, fallback: number) =>
  value !== undefined && value > 0 ? value : fallback;

/** The limits on one direction of an exchange. */
export interface TransferLimits {
  readonly total: number;
  readonly idle: number;
  /** Bytes a second, or 0. */
  readonly minimumRate: number;
}

/** A server's timeouts and sizes, with their defaults. */
export function limitsOf(config: ServerConfig) {
  const probeInterval = parseDuration(config.keepalive_interval, 15_000);
  const read: TransferLimits = {
    total: timeout(config.read_timeout),
    idle: timeout(config.read_idle_timeout, 60_000),
    minimumRate: positive(config.read_min_rate, 0),
  };
  const write: TransferLimits = {
    total: timeout(config.write_timeout),
    idle: timeout(config.write_idle_timeout, 60_000),
    minimumRate: positive(config.write_min_rate, 0),
  };
  return {
    read,
    write,
    header: timeout(config.read_header_timeout, 60_000),
    idle: timeout(config.idle_timeout, 300_000),
    headerBytes: positive(config.max_header_bytes, 16 * 1024),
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
