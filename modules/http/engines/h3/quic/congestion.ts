// How fast a connection may send: its round-trip time (RFC 9002, section 5), and CUBIC (RFC 9438)
// with pacing. Times are in milliseconds.
import { SMALLEST_MTU } from './packets.ts';

export const TIMER_GRANULARITY = 1;
const INITIAL_RTT = 333;
const INITIAL_PACKETS = 10;
/** What one connection may have in flight, which is also what it holds for retransmission. */
const LARGEST_WINDOW = 8 * 2 ** 20;
const [BETA, CUBIC_SCALE] = [0.7, 0.4];
const RENO_GAIN = (3 * (1 - BETA)) / (1 + BETA);
/** Timers are too coarse to space single packets, so this much of the rate may go at once. */
const BURST_MS = 2;

export class RoundTrip {
  latest = 0;
  smoothed = INITIAL_RTT;
  /** When the first sample was taken. */
  measuredAt = Infinity;
  #variance = INITIAL_RTT / 2;
  #least = Infinity;

  /** How long an acknowledgement may take, apart from the peer's own delay. */
  get timeout(): number {
    return this.smoothed + Math.max(4 * this.#variance, TIMER_GRANULARITY);
  }

  sample(latest: number, ackDelay: number, now: number): void {
    this.latest = latest;
    this.#least = Math.min(this.#least, latest);
    if (this.measuredAt === Infinity) {
      [this.measuredAt, this.smoothed, this.#variance] = [now, latest, latest / 2];
      return;
    }
    const adjusted = latest >= this.#least + ackDelay ? latest - ackDelay : latest;
    this.#variance = 0.75 * this.#variance + 0.25 * Math.abs(this.smoothed - adjusted);
    this.smoothed = 0.875 * this.smoothed + 0.125 * adjusted;
  }
}

export class Congestion {
  /** The size of a full datagram. */
  mtu = SMALLEST_MTU;
  window = INITIAL_PACKETS * SMALLEST_MTU;
  readonly #roundTrip: RoundTrip;
  #threshold = Infinity;
  /** Packets that were sent until then tell nothing new about congestion. */
  #recoveryStart: number;
  /** The window before the last loss, and how long CUBIC's curve takes to get back there. */
  #peak = 0;
  #secondsToPeak = 0;
  #epochStart = 0;
  #renoWindow = 0;
  /** The window grows only while it is what holds the sender back. */
  #limitedAt = -Infinity;
  #allowance = this.window;
  #allowanceAt = 0;

  constructor(roundTrip: RoundTrip, since: number) {
    this.#roundTrip = roundTrip;
    this.#recoveryStart = since;
  }

  /** When the next full datagram may go. Infinite while the window is full. */
  sendAt(inFlight: number, now: number): number {
    const gain = this.window < this.#threshold ? 2 : 1.25;
    const rate = (gain * this.window) / Math.max(this.#roundTrip.smoothed, 0.01);
    const burst = Math.max(INITIAL_PACKETS * this.mtu, rate * BURST_MS);
    this.#allowance = Math.min(this.#allowance + (now - this.#allowanceAt) * rate, burst);
    this.#allowanceAt = now;
    const wait = inFlight >= this.window ? Infinity : (this.mtu - this.#allowance) / rate;
    if (wait > 0 || inFlight >= this.window / 2) this.#limitedAt = now;
    return now + Math.max(wait, 0);
  }

  sent(size: number): void {
    this.#allowance -= size;
  }

  acknowledged(size: number, sentAt: number, now: number): void {
    if (sentAt <= this.#recoveryStart) return;
    const { window, mtu } = this;
    if (this.#limitedAt < sentAt - this.#roundTrip.smoothed) {
      // The curve stands still while the window is not used.
      this.#epochStart = Math.max(this.#epochStart, now - this.#secondsToPeak * 1000);
      return;
    }
    let grown = window + size;
    if (window >= this.#threshold) {
      const seconds = (now - this.#epochStart + this.#roundTrip.smoothed) / 1000;
      const curve = this.#peak + CUBIC_SCALE * mtu * (seconds - this.#secondsToPeak) ** 3;
      const target = Math.min(Math.max(curve, window), 1.5 * window);
      this.#renoWindow += ((this.#renoWindow < this.#peak ? RENO_GAIN : 1) * mtu * size) / window;
      grown = Math.max(window + ((target - window) * size) / window, this.#renoWindow);
    }
    this.window = Math.min(grown, LARGEST_WINDOW);
  }

  /** `sentAt` is that of the newest packet that was lost. */
  lost(sentAt: number, isPersistent: boolean, now: number): void {
    const { window, mtu } = this;
    if (sentAt > this.#recoveryStart) {
      this.#recoveryStart = this.#epochStart = now;
      this.#peak = window < this.#peak ? (window * (1 + BETA)) / 2 : window;
      this.window = this.#threshold = this.#renoWindow = Math.max(window * BETA, 2 * mtu);
      this.#secondsToPeak = Math.cbrt(Math.max(this.#peak - this.window, 0) / mtu / CUBIC_SCALE);
    }
    if (isPersistent) this.window = 2 * mtu;
  }
}
