import { ConfigError, HttpError, messageOf } from '../../sdk/index.ts';

interface Failure {
  readonly name: string;
  readonly message: string;
  readonly details: Record<string, unknown>;
}

/** What two threads send each other to call methods. */
export type CallMessage =
  | { readonly call: number; readonly method: string; readonly args: unknown[] }
  | { readonly reply: number; readonly value?: unknown; readonly failure?: Failure };

/** The methods of `T`, as they are called from another thread. */
export type Calls<T> = {
  readonly [K in keyof T]: T[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** The other thread ended before it answered. */
export class ThreadGoneError extends Error {}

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
  readonly #pending = new Map<number, PromiseWithResolvers<unknown>>();
  #lastCall = 0;
  #gone?: ThreadGoneError;

  constructor(post: (message: CallMessage) => void, local: object) {
    this.#post = post;
    this.#local = local;
  }

  receive(message: CallMessage): void {
    if ('call' in message) {
      const reply = message.call;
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
    this.#post({ call, method, args });
    const waiting = Promise.withResolvers<unknown>();
    this.#pending.set(call, waiting);
    return waiting.promise;
  }
}
