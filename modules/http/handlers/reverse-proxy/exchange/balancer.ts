import {
  HttpError,
  messageOf,
  type HttpRequest,
  type HttpResponse,
  type Logger,
  type ProxyTransport,
  type SelectionPolicy,
  type UpstreamHead,
} from '../../../../../sdk/index.ts';
import { Backend } from '../upstreams/backend.ts';
import type { Fleet } from '../upstreams/fleet.ts';
import type { Outgoing } from './outgoing.ts';
import type { Progress } from './progress.ts';
import { Reply } from './reply.ts';
import type { Retries } from './retries.ts';

const MOST_NAMED = 10;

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

/** An error that names the upstream of the latest try. */
export function upstreamError({ destination, backend }: Progress, cause: unknown): HttpError {
  const message = `upstream ${destination?.name ?? backend?.dial}: ${messageOf(cause)}`;
  return new HttpError(cause instanceof HttpError ? cause.status : 502, message);
}

function noneAvailable(backends: readonly Backend[]): HttpError {
  const reasons = backends
    .slice(0, MOST_NAMED)
    .map(
      ({ dial, ailment, available }) =>
        `${dial} ${ailment ?? (available ? 'was not chosen' : 'is full')}`,
    );
  return new HttpError(
    503,
    `no upstreams available${reasons.length > 0 ? ': ' : ''}${reasons.join('; ')}`,
  );
}

/** Tries back ends until one answers or the retries are used up. */
export class Balancer {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async obtain(outgoing: Outgoing, response: HttpResponse, progress: Progress): Promise<Answer> {
    const { fleet, retries, transport, log } = this.#parts;
    const { client } = outgoing;
    let tried: Set<string> | undefined;
    let error: HttpError | undefined;
    for (; ; progress.retries++) {
      const found = fleet.candidates(client, progress.retries > 0);
      const backends = found instanceof Promise ? await found : found;
      if (response.closed) throw clientLeft(response);
      const backend = this.#select(backends, tried, client, response);
      if (backend) {
        const request = this.#prepare(backend, outgoing, progress);
        const reply = (progress.reply = new Reply(backend, response));
        const head = (progress.head = await reply.ask(transport, request));
        if (response.closed) throw clientLeft(response);
        const latency = (progress.latency = progress.since(progress.triedAt));
        if (log.enabled('debug')) logTry(log, progress, outgoing);
        const failure = head ? undefined : upstreamError(progress, reply.failure);
        if (failure && failure.status < 500) throw failure;
        backend.record({ status: head?.status, latency });
        if (
          head &&
          !(retries.unwanted && outgoing.intact && (await retries.unwanted.match(client)))
        ) {
          return { reply, head };
        }
        reply.cancel();
        error =
          failure ??
          upstreamError(
            progress,
            new HttpError(head?.status ?? 502, `its status ${head?.status} matched lb_retry_match`),
          );
        if (!retries.remain(progress) || !outgoing.intact) throw error;
        if (failure && reply.sent && !(await retries.repeatable.match(outgoing.request)))
          throw error;
        (tried ??= new Set()).add(backend.dial);
      } else if (!retries.remain(progress)) throw error ?? noneAvailable(backends);
      await retries.wait(client);
    }
  }

  /** Prefers a back end that has not failed this request yet. */
  #select(
    backends: readonly Backend[],
    tried: Set<string> | undefined,
    client: HttpRequest,
    response: HttpResponse,
  ) {
    const { policy } = this.#parts;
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

function clientLeft(response: HttpResponse): HttpError {
  response.status = 499;
  return new HttpError(499, 'the client left before the upstream answered');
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
