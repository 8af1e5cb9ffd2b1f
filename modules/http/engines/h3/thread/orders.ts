// What the main thread and the QUIC thread say to each other.
import type { BoundSocket } from './udp.ts';

export const HEARTBEAT_MS = 1000;

export interface Setup {
  readonly gate: Int32Array;
  /** Counts up for as long as the thread's event loop turns. */
  readonly beats: Int32Array;
  readonly resetKey: Uint8Array;
}

/** Has a port read; or wound down and closed, and with `handsOver` left to another process at once. */
export type Order = { key: string; socket: BoundSocket } | { key: string; handsOver: boolean };

export type Report = { ready: true } | { closed: string } | { fault: string; stack: unknown };
