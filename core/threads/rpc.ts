import { ConfigError, HttpError, messageOf } from '../../sdk/index.ts';

interface Failure {
  readonly name: string;
  readonly message: string;
  readonly details: Record<string, unknown>;
}

/** What two threads send each other to call methods. */
export type CallMessage =
  | {
      readonly call: number;
      readonly method: string;
      readonly args: unknown[];
      readonly bytes: number;
    }
  | { readonly reply: number; readonly value?: unknown; readonly failure?: Failure };

/** The methods of `T`, as they are called from another thread. */
export type Calls<T> = {
  readonly [K in keyof T]: T[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** The other thread ended before it answered. */
export class ThreadGoneError extends Error {}

/** The other thread is so far behind that the call was not sent. */
export class QueueFullError extends Error {}

/** Where the two ends of a line count the bytes of calls that are sent and not yet picked up. */
export interface Line {
  readonly queues: Int32Array;
  readonly sending: number;
  readonly receiving: number;
}

const MOST_QUEUED_BYTES = 32 * 2 ** 20;
/** About what a call costs beside its arguments: the message, and the promises that wait for it. */
const BYTES_OF_A_CALL = 1024;
/** Modules make these as often as they like. The core's own calls are few, and never refused. */
const BOUNDED = new Set([
  'callSingleton',
  'callEveryThread',
  'callLocal',
  'emit',
  'collectMetrics',
  'snapshotMetrics',
]);

/** About how large a copy of the value is. */
function weigh(value: unknown, seen: Set<object>): number {
  if (typeof value === 'string') return 8 + value.length;
  if (typeof value !== 'object' || value === null || seen.has(value)) return 8;
  seen.add(value);
  if (value instanceof ArrayBuffer) return value.byteLength;
  // A view takes all of its buffer along.
  if (ArrayBuffer.isView(value)) return 8 + weigh(value.buffer, seen);
  let bytes = 8;
  const isList = Array.isArray(value) || value instanceof Map || value instanceof Set;
  for (const member of isList ? value : Object.values(value)) bytes += weigh(member, seen);
  return bytes;
}

/** Cloning an error would lose its class and all fields but the message. */
function pack(error: unknown): Failure {
  const fields = error instanceof Error ? Object.entries(error) : [];
  const simple = fields.filter(
    ([, value]) => error instanceof ConfigError || !/object|function|symbol/.test(typeof value),
  );
  const name = error instanceof Error ? error.name : 'Error';
  return { name, message: messageOf(error), details: Object.fromEntries(simple) };
}

function unpack({ name, message, details }: Failure): Error {
  if (name === 'HttpError') return new HttpError(Number(details.status), message);
  const error = name === 'ConfigError' ? new ConfigError(message) : new Error(message);
  return Object.assign(error, details, { name });
}

/** Calls a method of an object by its name. */
export async function invoke(target: object | undefined, method: string, args: unknown[]) {
  if (!target) throw new Error(`cannot call ${method}: its config is no longer running`);
  const member: unknown = Reflect.get(target, method);
  if (typeof member !== 'function') throw new Error(`there is no method ${method} to call`);
  const result: unknown = await member.apply(target, args);
  return result;
}

/** An object whose every method is `call` with that method's name. */
export function methodProxy<T>(call: (method: string, args: unknown[]) => Promise<unknown>): T {
  const methods = new Map<string, unknown>();
  const get = (_: object, method: string | symbol) => {
    // Without this exception, awaiting the proxy would call `then` on the other side.
    if (typeof method !== 'string' || method === 'then') return undefined;
    return methods.getOrInsertComputed(
      method,
      () =>
        (...args: unknown[]) =>
          call(method, args),
    );
  };
  // The proxy has whichever methods `T` names.
  return new Proxy({}, { get }) as T;
}

/** One end of the line between two threads: it serves `local`, and calls `Other`. */
export class Peer<Other> {
  readonly remote = methodProxy<Calls<Other>>((method, args) => this.#call(method, args));
  readonly #post: (message: CallMessage) => void;
  readonly #local: object;
  readonly #line: Line;
  readonly #pending = new Map<number, PromiseWithResolvers<unknown>>();
  #lastCall = 0;
  #gone?: ThreadGoneError;

  constructor(post: (message: CallMessage) => void, local: object, line: Line) {
    this.#post = post;
    this.#local = local;
    this.#line = line;
  }

  receive(message: CallMessage): void {
    if ('call' in message) {
      const reply = message.call;
      Atomics.sub(this.#line.queues, this.#line.receiving, message.bytes);
      invoke(this.#local, message.method, message.args)
        .then((value) => this.#post({ reply, value }))
        .catch((error: unknown) => this.#post({ reply, failure: pack(error) }));
      return;
    }
    const waiting = this.#pending.get(message.reply);
    this.#pending.delete(message.reply);
    if (message.failure) waiting?.reject(unpack(message.failure));
    else waiting?.resolve(message.value);
  }

  /** Fails all calls, present and future. */
  close(reason: string): void {
    this.#gone ??= new ThreadGoneError(reason);
    for (const waiting of this.#pending.values()) waiting.reject(this.#gone);
    this.#pending.clear();
  }

  async #call(method: string, args: unknown[]): Promise<unknown> {
    if (this.#gone) throw this.#gone;
    const call = ++this.#lastCall;
    const { queues, sending } = this.#line;
    let bytes = 0;
    if (BOUNDED.has(method)) {
      if (Atomics.load(queues, sending) > MOST_QUEUED_BYTES) {
        throw new QueueFullError('another thread is busy, and 32 MiB of calls already wait for it');
      }
      // One call never fills the queue, however large it is.
      bytes = Math.min(BYTES_OF_A_CALL + weigh(args, new Set()), MOST_QUEUED_BYTES / 2);
    }
    this.#post({ call, method, args, bytes });
    Atomics.add(queues, sending, bytes);
    const waiting = Promise.withResolvers<unknown>();
    this.#pending.set(call, waiting);
    return waiting.promise;
  }
}
