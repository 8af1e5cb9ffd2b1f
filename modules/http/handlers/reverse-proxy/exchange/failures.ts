// The errors that a proxied request can end with.
import {
  HttpError,
  messageOf,
  type HttpResponse,
  type UpstreamHead,
} from '../../../../../sdk/index.ts';
import type { Backend } from '../upstreams/backend.ts';
import type { Progress } from './progress.ts';

const MOST_NAMED = 10;

/** An error that names the upstream of the latest try. */
export function upstreamError({ destination, backend }: Progress, cause: unknown): HttpError {
  const message = `upstream ${destination?.name ?? backend?.dial}: ${messageOf(cause)}`;
  return new HttpError(cause instanceof HttpError ? cause.status : 502, message);
}

/** Whether a try failed because of the request, such as a body that is too large. */
export const isClientsFault = (failure: unknown): boolean =>
  failure instanceof HttpError && failure.status < 500;

export const matchedRetry = ({ status }: UpstreamHead): HttpError =>
  new HttpError(status, `its status ${status} matched lb_retry_match`);

const reasonOf = ({ dial, ailment, available }: Backend) =>
  `${dial} ${ailment ?? (available ? 'was not chosen' : 'is full')}`;

export function noneAvailable(backends: readonly Backend[]): HttpError {
  const reasons = backends.slice(0, MOST_NAMED).map(reasonOf).join('; ');
  return new HttpError(503, `no upstreams available${reasons && `: ${reasons}`}`);
}

export function clientLeft(response: HttpResponse): HttpError {
  // Nothing is sent any more, but the access log shows it.
  response.status = 499;
  return new HttpError(499, 'the client left before the upstream answered');
}
