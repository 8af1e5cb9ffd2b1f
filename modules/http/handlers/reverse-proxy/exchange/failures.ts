// The errors that a proxied request can end with.
import { HttpError, type HttpResponse, type UpstreamHead } from '../../../../../sdk/index.ts';
import { NetworkError, type NetworkFault } from '../../../../../sdk/net/index.ts';
import type { Backend } from '../upstreams/backend.ts';
import type { Progress } from './progress.ts';

const MOST_NAMED = 10;

/** What helps. The TLS client adds its own advice to a failed handshake. */
const ADVICE: Partial<Record<NetworkFault, string>> = {
  dns: 'check the name, or name a DNS server that knows it with resolvers',
  refused: 'check that it is running, and listens on this address',
  timeout: 'check its address and any firewall, or allow more time with dial_timeout',
  'forward-proxy': 'check network_proxy, or else HTTP_PROXY, HTTPS_PROXY and NO_PROXY',
  // In TLS 1.3 this shows only after the handshake.
  'client-certificate': 'show one with tls_client_auth',
};

/** How a TLS alert and an HTTP/2 frame begin, where the error of a status line quotes them. */
const [TLS_RECORD, HTTP2_FRAME] = [
  /status line: "\\u001[56]\\u0003/,
  /status line: "\\u0000\\u0000/,
];
const CLOSED_EARLY = 'closed the connection before its answer';

/** Why a back end failed, in plain words, with the option that helps if there is one. */
export function explainFailure(cause: unknown, isAnswered = false): string {
  const { fault, message, code = '' } = NetworkError.from(cause);
  if (TLS_RECORD.test(message)) return 'the port speaks TLS; write https://';
  if (HTTP2_FRAME.test(message)) return 'the port speaks only HTTP/2; write h2c://';
  if (!isAnswered && (fault === 'cut' || message.includes(CLOSED_EARLY))) {
    return `${message}; if it always does, the port may need https:// or php_fastcgi`;
  }
  // The TLS client has put what fails in the first handshake in words, so this was a later one.
  if (/HANDSHAKE_FAILURE|RENEGOTIATION/.test(code) && !(cause instanceof NetworkError)) {
    return 'it wants to renegotiate TLS; allow that with tls_renegotiation';
  }
  const advice = ADVICE[fault];
  return advice && !message.endsWith(advice) ? `${message}; ${advice}` : message;
}

/** An error that names the upstream of the latest try. */
export function upstreamError({ destination, backend, head }: Progress, cause: unknown): HttpError {
  const reason = explainFailure(cause, head !== undefined);
  const message = `upstream ${destination?.name ?? backend?.dial}: ${reason}`;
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
