import { NetworkError, type NetworkFault } from './network-error.ts';

/** A request of an `HttpClient` that got no whole answer. It never shows a path, a query or a password. */
export class RequestError extends Error {
  override readonly name = 'RequestError';
  /** What went wrong, without the address, such as `the connection was refused`. */
  readonly reason: string;
  /** False if the server cannot have seen the request. */
  readonly sent: boolean;
  /** False if trying again would end the same way, as with an untrusted certificate. */
  readonly temporary: boolean;

  constructor(
    origin: string,
    reason: string,
    details: { sent: boolean; temporary: boolean; cause?: unknown },
  ) {
    super(`${origin}: ${reason}`, { cause: details.cause });
    this.reason = reason;
    this.sent = details.sent;
    this.temporary = details.temporary;
  }
}

const CUT = 'the connection was closed before the answer was complete';

/** For each pattern of a code of undici's: what to say, and whether it may pass. */
const REASONS: readonly (readonly [RegExp, string, boolean])[] = [
  [/^(UND_ERR_SOCKET|UND_ERR_RES_CONTENT_LENGTH_MISMATCH)$/, CUT, true],
  [/^(HPE_|HTTPParserError$)/, 'the answer is not valid HTTP', false],
  [/^UND_ERR_HEADERS_OVERFLOW$/, 'the headers of the answer are too large', false],
];

const LASTING_CODES = /^(ENOTFOUND|ENODATA|EBADNAME|EACCES|EPERM|UND_ERR_INVALID_ARG)$/;
const LASTING_FAULTS: ReadonlySet<NetworkFault> = new Set([
  'not-tls',
  'no-common-protocol',
  'untrusted-certificate',
  'wrong-name',
  'certificate-dates',
  'unfit-certificate',
  'client-certificate',
]);

/** Puts a failure of Node, OpenSSL or undici into plain words. */
export function requestError(origin: string, cause: unknown, sent: boolean): RequestError {
  const { fault, message, code = String(Object(cause).name) } = NetworkError.from(cause);
  const mayPass = !LASTING_FAULTS.has(fault) && !LASTING_CODES.test(code);
  const [, reason = fault === 'cut' ? CUT : message, temporary = mayPass] =
    REASONS.find(([pattern]) => pattern.test(code)) ?? [];
  return new RequestError(origin, reason, { sent, temporary, cause });
}
