import {
  type HttpError,
  type HttpRequest,
  type HttpResponse,
  type Logger,
  type MaybePromise,
  type ProxyTransport,
  type SelectionPolicy,
  type UpstreamHead,
} from '../../../../../sdk/index.ts';
import { Backend } from '../upstreams/backend.ts';
import type { Fleet } from '../upstreams/fleet.ts';
import {
  clientLeft,
  isClientsFault,
  matchedRetry,
  noneAvailable,
  upstreamError,
} from './failures.ts';
import type { Outgoing } from './outgoing.ts';
import type { Progress } from './progress.ts';
import { Reply } from './reply.ts';
import type { Retries } from './retries.ts';

/** A response that is to be used. */
export interface Answer {
  readonly reply: Reply;
  readonly head: UpstreamHead;
}

interface Parts {
  readonly fleet: Fleet;
  readonly policy: SelectionPolicy;
  readonly retries: Retries;
  readonly transport: ProxyTransport;
  readonly log: Logger;
}

const NO_AFFINITY: readonly string[] = [];

function leadsTo(backend: Backend, client: HttpRequest, name: string): boolean {
  try {
    return backend.destination(client).name === name;
  } catch {
    // Its placeholders give no address for this request, which is reported if it is selected.
    return false;
  }
}

/** Tries back ends until one answers or the retries are used up. */
export class Balancer {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async obtain(outgoing: Outgoing, response: HttpResponse, progress: Progress): Promise<Answer> {
    const { fleet, retries, transport } = this.#parts;
    const { client } = outgoing;
    let tried: Set<string> | undefined;
    let error: HttpError | undefined;
    for (; ; progress.retries++) {
      if (progress.retries > 0) await retries.wait(client);
      const found = fleet.candidates(client, progress.retries > 0);
      const backends = found instanceof Promise ? await found : found;
      if (response.closed) throw clientLeft(response);
      const backend = this.#select(backends, tried, client, response);
      if (!backend) {
        if (retries.remain(progress)) continue;
        throw error ?? noneAvailable(backends);
      }

      const request = this.#prepare(backend, outgoing, progress);
      const reply = (progress.reply = new Reply(backend, response));
      const head = (progress.head = await reply.ask(transport, request));
      if (response.closed) throw clientLeft(response);
      this.#record(backend, outgoing, progress);
      const unwanted = outgoing.intact ? retries.unwanted : undefined;
      if (head && !(unwanted && (await unwanted.match(client)))) return { reply, head };

      reply.cancel();
      error = upstreamError(progress, head ? matchedRetry(head) : reply.failure);
      if (!(await this.#mayRetry(outgoing, reply, progress))) throw error;
      (tried ??= new Set()).add(backend.dial);
    }
  }

  #record(backend: Backend, outgoing: Outgoing, progress: Progress): void {
    const { log } = this.#parts;
    const latency = (progress.latency = progress.since(progress.triedAt));
    if (log.enabled('debug')) logTry(log, progress, outgoing);
    if (!isClientsFault(progress.reply?.failure))
      backend.record({ status: progress.head?.status, latency });
  }

  #mayRetry(outgoing: Outgoing, reply: Reply, progress: Progress): MaybePromise<boolean> {
    const { retries } = this.#parts;
    if (isClientsFault(reply.failure) || !outgoing.intact || !retries.remain(progress))
      return false;
    const isUnsafe = reply.sent && !progress.head;
    return !isUnsafe || retries.repeatable.match(outgoing.request);
  }

  /** Prefers a back end that has not failed this request yet. */
  #select(
    backends: readonly Backend[],
    tried: Set<string> | undefined,
    client: HttpRequest,
    response: HttpResponse,
  ) {
    const { policy, transport } = this.#parts;
    for (const name of transport.affinity?.(client) ?? NO_AFFINITY) {
      const held = backends.find((each) => each.available && leadsTo(each, client, name));
      if (held && !tried?.has(held.dial)) return held;
    }
    if (!tried) return policy.select(backends, client, response);
    const untried = backends.map((each) =>
      tried.has(each.dial) ? { dial: each.dial, requests: each.requests, available: false } : each,
    );
    const chosen = policy.select(untried, client, response);
    if (chosen instanceof Backend) return chosen;
    tried.clear();
    return policy.select(backends, client, response);
  }

  #prepare(backend: Backend, outgoing: Outgoing, progress: Progress) {
    progress.backend = backend;
    progress.destination = progress.head = progress.latency = undefined;
    if (progress.retries > 0) progress.triedAt = performance.now();
    try {
      progress.destination = backend.destination(outgoing.client);
    } catch (error) {
      throw upstreamError(progress, error);
    }
    return outgoing.to(progress.destination.address);
  }
}

function logTry(log: Logger, progress: Progress, { request }: Outgoing): void {
  const { destination, latency = 0, head, reply } = progress;
  const { method, uri } = request;
  const outcome = head ? { status: head.status } : { error: reply?.failure };
  log.debug('upstream roundtrip', {
    upstream: destination?.name,
    duration: latency / 1000,
    request: { method, uri },
    ...outcome,
  });
}
