import type { Duplex } from 'node:stream';
import type {
  HeaderMap,
  HttpRequest,
  HttpResponse,
  Logger,
  MaybePromise,
} from '../../../../../sdk/index.ts';
import type { Answer } from './balancer.ts';
import { copyBody } from './body-copy.ts';
import { upstreamError } from './failures.ts';
import { dropHopHeaders } from './hop-headers.ts';
import type { Progress } from './progress.ts';
import { spelled } from './spelling.ts';
import type { StreamTimes, Tunnels } from './tunnels.ts';

/** How a handler passes a back end's response on. */
export interface DeliverySettings {
  editHeaders(headers: HeaderMap, status: number, client: HttpRequest): void;
  readonly flushInterval: number;
  readonly streamTimes: StreamTimes;
  /** Set with `verbose_logs`. */
  readonly log: Logger | undefined;
  tunnelsOf(progress: Progress): Tunnels;
}

/** A back end's response on its way to the client. */
export class Delivery {
  readonly answer: Answer;
  readonly #request: HttpRequest;
  readonly #progress: Progress;
  readonly #settings: DeliverySettings;

  constructor(
    answer: Answer,
    request: HttpRequest,
    progress: Progress,
    settings: DeliverySettings,
  ) {
    this.answer = answer;
    this.#request = request;
    this.#progress = progress;
    this.#settings = settings;
  }

  send(response: HttpResponse, status = this.answer.head.status): MaybePromise<void> {
    const { head, reply } = this.answer;
    const { editHeaders, flushInterval, log } = this.#settings;
    // The placeholders go on showing the headers as they came.
    const stream = reply.takeStream();
    const headers = spelled(head.headers, head.version, stream && this.#request.upgrade);
    dropHopHeaders(headers);
    // The length of a body that was left out says nothing about this response.
    const isEmpty = reply.over && !reply.failure && reply.size === 0;
    if (isEmpty && this.#request.original.method !== 'HEAD') headers.delete('content-length');
    if (!stream) headers.append('Via', `${head.version} tsddy`);
    editHeaders(headers, status, this.#request);
    if (stream) return this.#switchProtocols(response, headers, stream);
    response.status = status;
    response.headers.delete('server');
    response.headers.appendAll(headers);
    return copyBody(reply, response, flushInterval, log)?.catch((error: unknown) => {
      throw upstreamError(this.#progress, error);
    });
  }

  #switchProtocols(response: HttpResponse, headers: HeaderMap, upstream: Duplex): void {
    const asked = this.#request.upgrade?.toLowerCase();
    const agreed = this.answer.head.headers.get('upgrade') ?? '';
    try {
      if (!asked?.split(/\s*,\s*/).includes(agreed.toLowerCase())) {
        throw upstreamError(this.#progress, `it switched to "${agreed}", which was not asked for`);
      }
      response.headers.appendAll(headers);
      response.headers.set('Upgrade', agreed);
      const { streamTimes, tunnelsOf } = this.#settings;
      tunnelsOf(this.#progress).join(
        response.upgrade(),
        upstream,
        asked === 'websocket',
        streamTimes,
      );
    } catch (error) {
      upstream.destroy();
      throw error;
    }
  }
}
