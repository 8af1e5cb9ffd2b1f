// The new process's side of an upgrade.
import { describeError, type Host } from '../../../sdk/index.ts';
import { Channel, CHANNEL_VARIABLE, type Briefing, type Outcome } from './protocol.ts';

/** The process that has started this one in an upgrade, and those before it. */
export class Predecessor {
  readonly briefing: Briefing;
  /** Resolves to false if the old process has given up, or is gone, before it has granted the sockets. */
  readonly granted: Promise<boolean>;
  readonly standIn: Channel | undefined;
  readonly #channel: Channel;
  /** By descriptor, the channels of all earlier processes that still run. */
  readonly #earlier = new Map<number, Channel>();
  readonly #gone: Promise<void>;

  private constructor(fd: number, channel: Channel, briefing: Briefing) {
    this.briefing = briefing;
    this.#channel = channel;
    this.granted = channel.receive().then(Boolean);
    this.standIn = briefing.standIn === undefined ? undefined : Channel.at(briefing.standIn);
    this.#earlier.set(fd, channel);
    for (const each of briefing.predecessors) this.#earlier.set(each, Channel.at(each));
    const ends = Array.from(this.#earlier, async ([key, each]) => {
      await each.ended;
      this.#earlier.delete(key);
      each.close();
    });
    this.#gone = Promise.all(ends).then(() => undefined);
  }

  /** The predecessor of this process, if it has one. Only the first call finds it. */
  static async find(): Promise<Predecessor | undefined> {
    const fd = Number(process.env[CHANNEL_VARIABLE]);
    if (!fd) return undefined;
    delete process.env[CHANNEL_VARIABLE];
    const channel = Channel.at(fd);
    const briefing = await channel.receive<Briefing>();
    if (!briefing) throw new Error('the process that started this upgrade has gone');
    return new Predecessor(fd, channel, briefing);
  }

  /** Those that the next process must get too. */
  get channels(): number[] {
    return [...this.#earlier.keys()];
  }

  /** All that came with the upgrade, as opposed to what the first process had inherited. */
  get descriptors(): number[] {
    const { sockets, standIn = [] } = this.briefing;
    return [...this.channels, ...sockets.map(({ fd }) => fd)].concat(standIn);
  }

  lendSocketsTo(host: Host): Promise<void> {
    const granted = new Promise<void>((resolve) => void this.granted.then((is) => is && resolve()));
    return host.takeOver(this.briefing.sockets, { granted, gone: granted.then(() => this.#gone) });
  }

  /** Says that this process serves, and resolves when it is the server. */
  async relieve(): Promise<void> {
    this.#channel.send({ pid: process.pid } satisfies Outcome);
    if (!(await this.granted)) throw new Error('the upgrade was given up');
  }

  report(error: unknown): void {
    this.#channel.send({ error: describeError(error) } satisfies Outcome);
  }

  /** Has the earlier processes stop as well. */
  dismiss(): void {
    for (const each of this.#earlier.values()) each.end();
  }
}
