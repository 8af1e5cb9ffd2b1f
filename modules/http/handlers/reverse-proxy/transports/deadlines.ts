import type { Duplex, Readable } from 'node:stream';
import {
  field,
  formatDuration,
  HttpError,
  parseDuration,
  type HeaderMap,
  type UpstreamFlow,
  type UpstreamHead,
  type UpstreamReceiver,
} from '../../../../../sdk/index.ts';
import { Relay } from './relay.ts';

export const DIAL_TIMEOUT = 3000;

export const timeoutFields = {
  dial_timeout: field.duration('How long connecting may take. 3s by default.'),
  read_timeout: field.duration('How long the back end may stay silent. No limit by default.'),
  write_timeout: field.duration(
    'How long the back end may take no more of a body. No limit by default.',
  ),
};

type Limit = 'read_timeout' | 'write_timeout' | 'response_header_timeout';

/** Milliseconds; Infinity where there is no limit. */
type Limits = Readonly<Record<Limit, number>>;

/** The longest that a timer can wait. */
const LONGEST_MS = 2 ** 31 - 1;

/** Fails a request whose back end is too slow. Time spent waiting for the client does not count. */
class Deadlines extends Relay {
  readonly #limits: Limits;
  readonly #body: Readable | undefined;
  #flow: UpstreamFlow | undefined;
  #reading: NodeJS.Timeout | undefined;
  #writing: NodeJS.Timeout | undefined;
  #answered = false;
  #over = false;

  constructor(next: UpstreamReceiver, limits: Limits, body: Readable | undefined) {
    super(next);
    this.#limits = limits;
    this.#body = body;
  }

  override begin(flow: UpstreamFlow): void {
    this.#flow = flow;
    if (!this.#body) this.#awaitHead();
    // A transport pauses the body exactly while the back end is not taking it.
    this.#body?.on('pause', this.#onStall).on('resume', this.#onMove).once('end', this.#onSent);
    super.begin({
      resume: () => {
        this.#awaitData('read_timeout');
        flow.resume();
      },
      cancel: () => {
        this.#stop();
        flow.cancel();
      },
    });
  }

  override head(head: UpstreamHead): void {
    this.#answered = true;
    this.#awaitData('read_timeout');
    super.head(head);
  }

  override data(chunk: Uint8Array): boolean {
    const wantsMore = super.data(chunk);
    if (wantsMore) this.#awaitData('read_timeout');
    else clearTimeout(this.#reading);
    return wantsMore;
  }

  override end(trailers?: HeaderMap): void {
    this.#stop();
    super.end(trailers);
  }

  override upgrade(head: UpstreamHead, stream: Duplex): void {
    this.#stop();
    super.upgrade(head, stream);
  }

  override fail(error: unknown): void {
    this.#stop();
    super.fail(error);
  }

  readonly #onMove = () => clearTimeout(this.#writing);

  readonly #onStall = () => {
    this.#onMove();
    this.#writing = this.#timer('write_timeout');
  };

  readonly #onSent = () => {
    this.#onMove();
    // Unpiping a finished body pauses it too.
    this.#body?.off('pause', this.#onStall);
    if (!this.#answered) this.#awaitHead();
  };

  #awaitHead(): void {
    const { read_timeout, response_header_timeout } = this.#limits;
    this.#awaitData(
      read_timeout < response_header_timeout ? 'read_timeout' : 'response_header_timeout',
    );
  }

  #awaitData(limit: Limit): void {
    clearTimeout(this.#reading);
    this.#reading = this.#timer(limit);
  }

  #timer(limit: Limit): NodeJS.Timeout | undefined {
    const time = this.#limits[limit];
    if (this.#over || time > LONGEST_MS) return undefined;
    return setTimeout(() => {
      this.fail(new HttpError(504, `the ${limit} of ${formatDuration(time)} ran out`));
      this.#flow?.cancel();
    }, time);
  }

  #stop(): void {
    this.#over = true;
    clearTimeout(this.#reading);
    clearTimeout(this.#writing);
  }
}

/** What puts a transport's timeouts on a request. Without any, it costs nothing. */
export function deadlines(config: Partial<Record<Limit, string | number>>) {
  const limitOf = (name: Limit) => Math.max(parseDuration(config[name]), 0) || Infinity;
  const limits = {
    read_timeout: limitOf('read_timeout'),
    write_timeout: limitOf('write_timeout'),
    response_header_timeout: limitOf('response_header_timeout'),
  };
  const isLimited = Object.values(limits).some(Number.isFinite);
  return (receiver: UpstreamReceiver, body: Readable | undefined): UpstreamReceiver =>
    isLimited ? new Deadlines(receiver, limits, body) : receiver;
}
