// Loss detection (RFC 9002): which packets are in flight, which have arrived, and which must be
// given up. Times are in milliseconds.
import { Congestion, RoundTrip, TIMER_GRANULARITY } from './congestion.ts';
import { violation } from './errors.ts';
import type { AckFrame, SentFrame } from './frames.ts';
import { Level, SMALLEST_MTU } from './packets.ts';
import { DEFAULT_PARAMETERS } from './parameters.ts';

const PACKET_THRESHOLD = 3;
const TIME_THRESHOLD = 9 / 8;
/** Small packets fill the window slowly, and the record of each costs memory. */
const MOST_IN_FLIGHT = 8192;

/** A packet that the peer must acknowledge. */
export interface SentPacket {
  readonly number: number;
  readonly sentAt: number;
  readonly size: number;
  readonly frames: SentFrame[];
  /** A probe of the path's MTU, whose loss is no sign of congestion. */
  readonly isOversized: boolean;
}

/** The packets that we have sent in one space. */
export class Flight {
  nextNumber = 0;
  largestAcknowledged = -1;
  /** A number that was left out. A peer that acknowledges it claims what it has not seen. */
  skipped = -1;
  /** How many packets are to be sent whatever the window says. */
  probes = 0;
  /** In the order of their numbers. */
  readonly packets: SentPacket[] = [];
  lastSentAt = 0;
  /** When the next packet that has been overtaken counts as lost. */
  lossAt = Infinity;
}

export class Recovery {
  readonly flights = [new Flight(), new Flight(), new Flight()] as const;
  roundTrip = new RoundTrip();
  congestion = new Congestion(this.roundTrip, -Infinity);
  peer = DEFAULT_PARAMETERS;
  isConfirmed = false;
  /** How many probe timeouts have passed since the last acknowledgement. */
  timeouts = 0;
  /** How often packets above the smallest MTU have been lost since one of them last arrived. */
  largeLosses = 0;
  #largeArrival = -1;
  /** Since when packets have been in flight with none of them acknowledged. */
  waitingSince = Infinity;
  #inFlight = 0;

  /** How long an acknowledgement of application data may take. */
  get probeTimeout(): number {
    return this.roundTrip.timeout + this.peer.maxAckDelay;
  }

  /** When a packet that needs an acknowledgement may be sent. */
  sendAt(now: number): number {
    if (this.flights[Level.application].packets.length >= MOST_IN_FLIGHT) return Infinity;
    return this.congestion.sendAt(this.#inFlight, now);
  }

  sent(level: Level, packet: SentPacket): void {
    const flight = this.flights[level];
    flight.packets.push(packet);
    flight.lastSentAt = packet.sentAt;
    flight.probes = Math.max(flight.probes - 1, 0);
    this.waitingSince = Math.min(this.waitingSince, packet.sentAt);
    this.#inFlight += packet.size;
    this.congestion.sent(packet.size);
  }

  acknowledge(level: Level, { ranges, delay }: AckFrame, now: number): void {
    const flight = this.flights[level];
    const { packets, skipped } = flight;
    const largest = ranges[1] ?? 0;
    const claimsSkipped = ranges.some(
      (first, i) => i % 2 === 0 && first <= skipped && skipped <= (ranges[i + 1] ?? 0),
    );
    if (largest >= flight.nextNumber || claimsSkipped) {
      throw violation('a packet was acknowledged that was never sent');
    }
    flight.largestAcknowledged = Math.max(flight.largestAcknowledged, largest);

    const arrived: SentPacket[] = [];
    const overtaken: SentPacket[] = [];
    let range = ranges.length - 2;
    for (const packet of packets) {
      if (packet.number > largest) break;
      while (packet.number > (ranges[range + 1] ?? largest)) range -= 2;
      (packet.number >= (ranges[range] ?? 0) ? arrived : overtaken).push(packet);
    }
    const newest = arrived.at(-1);
    if (newest) packets.splice(0, arrived.length + overtaken.length, ...overtaken);
    if (newest?.number === largest) {
      const claimed =
        level === Level.initial ? 0 : (delay * 2 ** this.peer.ackDelayExponent) / 1000;
      const ackDelay = this.isConfirmed ? Math.min(claimed, this.peer.maxAckDelay) : claimed;
      this.roundTrip.sample(now - newest.sentAt, ackDelay, now);
    }
    const large = arrived.findLast(isLarge);
    if (large) [this.#largeArrival, this.largeLosses] = [large.number, 0];
    this.#detectLoss(flight, now, arrived);
    if (!newest) return;
    for (const { size, sentAt, frames } of arrived) {
      this.#inFlight -= size;
      this.congestion.acknowledged(size, sentAt, now);
      for (const frame of frames) frame.acknowledged();
    }
    this.timeouts = 0;
    this.waitingSince = this.#inFlight > 0 ? now : Infinity;
  }

  /** When `expire` is due. An end that may send nothing has no use for probes. */
  deadline(maySend: boolean): number {
    const [initial, handshake, application] = this.flights;
    const lossAt = Math.min(initial.lossAt, handshake.lossAt, application.lossAt);
    if (lossAt < Infinity || !maySend) return lossAt;
    return Math.min(this.#probeAt(initial), this.#probeAt(handshake), this.#probeAt(application));
  }

  /** Gives up the packets that are overdue, or else asks for probes. */
  expire(now: number): void {
    const overdue = this.flights.find(({ lossAt }) => lossAt <= now);
    if (overdue) return this.#detectLoss(overdue, now, []);
    for (const flight of this.flights) {
      const isApplication = flight === this.flights[Level.application];
      if (flight.packets.length === 0 || (isApplication && !this.isConfirmed)) continue;
      flight.probes = 2;
      flight.lastSentAt = now;
      this.#repeat(
        isApplication ? flight.packets.values().filter(hasFrames).take(2) : flight.packets,
      );
    }
    this.timeouts++;
  }

  /** Has the handshake sent again now, because the peer shows that it lacks it. */
  repeatHandshake(): void {
    this.#repeat(this.flights[Level.initial].packets);
    this.#repeat(this.flights[Level.handshake].packets);
  }

  /** Forgets a space whose keys are gone. */
  discard(level: Level): void {
    const flight = this.flights[level];
    for (const { size } of flight.packets.splice(0)) this.#inFlight -= size;
    flight.lossAt = Infinity;
    flight.probes = this.timeouts = 0;
    if (this.#inFlight === 0) this.waitingSince = Infinity;
  }

  /** What has been learnt of one path does not hold for another. */
  restart(now: number): void {
    this.roundTrip = new RoundTrip();
    this.congestion = new Congestion(this.roundTrip, now);
    for (const { frames, size } of this.flights[Level.application].packets.splice(0)) {
      this.#inFlight -= size;
      for (const frame of frames) frame.lost();
    }
    this.flights[Level.application].lossAt = this.waitingSince = Infinity;
    this.timeouts = 0;
  }

  /** The packets stay in flight, but their frames go into new ones. */
  #repeat(packets: Iterable<SentPacket>): void {
    for (const { frames } of packets) for (const frame of frames.splice(0)) frame.lost();
  }

  #probeAt(flight: Flight): number {
    const isApplication = flight === this.flights[Level.application];
    if (flight.packets.length === 0 || (isApplication && !this.isConfirmed)) return Infinity;
    const timeout = isApplication ? this.probeTimeout : this.roundTrip.timeout;
    return flight.lastSentAt + timeout * 2 ** this.timeouts;
  }

  #detectLoss(flight: Flight, now: number, arrived: readonly SentPacket[]): void {
    const { latest, smoothed, measuredAt } = this.roundTrip;
    const patience = Math.max(TIME_THRESHOLD * Math.max(latest, smoothed), TIMER_GRANULARITY);
    const { packets, largestAcknowledged } = flight;
    flight.lossAt = Infinity;
    let count = 0;
    for (const { number, sentAt } of packets) {
      if (number > largestAcknowledged) break;
      if (number > largestAcknowledged - PACKET_THRESHOLD && sentAt + patience > now) {
        flight.lossAt = sentAt + patience;
        break;
      }
      count++;
    }
    if (count === 0) return;
    const lost = packets.splice(0, count);
    for (const { size } of lost) this.#inFlight -= size;
    if (this.#inFlight === 0) this.waitingSince = Infinity;
    this.#repeat(lost);
    const telling = lost.filter(({ isOversized }) => !isOversized);
    if (telling.some((each) => isLarge(each) && each.number > this.#largeArrival))
      this.largeLosses++;
    const [first, last] = [telling.find(({ sentAt }) => sentAt > measuredAt), telling.at(-1)];
    if (!last) return;
    const isPersistent =
      first !== undefined &&
      last.sentAt - first.sentAt > 3 * this.probeTimeout &&
      !arrived.some(({ number }) => number > first.number && number < last.number);
    this.congestion.lost(last.sentAt, isPersistent, now);
  }
}

const isLarge = ({ size }: SentPacket) => size > SMALLEST_MTU;
const hasFrames = ({ frames }: SentPacket) => frames.length > 0;
