import { messageOf } from '../errors.ts';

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

const UNTRUSTED = 'its certificate is not signed by a trusted authority';
const CUT = 'the connection was closed before the answer was complete';

/** For each pattern of an error's code: what to say, and whether it may pass. */
const REASONS: readonly (readonly [RegExp, string, boolean])[] = [
  [/^ECONNREFUSED$/, 'the connection was refused', true],
  [/^(ECONNRESET|EPIPE|UND_ERR_SOCKET|UND_ERR_RES_CONTENT_LENGTH_MISMATCH)$/, CUT, true],
  [/^E(HOST|NET)UNREACH$/, 'there is no route to the host', true],
  [/^ETIMEDOUT$/, 'the connection timed out', true],
  [/^(ENOTFOUND|ENODATA)$/, 'the name has no address in DNS', false],
  [/^(EAI_AGAIN|ESERVFAIL|ETIMEOUT)$/, 'the DNS server gave no answer for the name', true],
  [/^ENOENT$/, 'the socket does not exist', true],
  [/^(EACCES|EPERM)$/, 'this process is not permitted to connect', false],
  [/SELF_SIGNED|^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/, UNTRUSTED, false],
  [/^CERT_HAS_EXPIRED$/, 'its certificate has expired', false],
  [/^CERT_NOT_YET_VALID$/, "its certificate is not valid yet; check this machine's clock", false],
  [/^ERR_TLS_CERT_ALTNAME_INVALID$/, 'its certificate is for another name', false],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'the port does not speak TLS', false],
  [/ALERT_CERTIFICATE_REQUIRED/, 'it requires a client certificate', false],
  [/ALERT_(UNKNOWN_CA|BAD_CERTIFICATE)/, 'it refused the client certificate', false],
  [/^ERR_SSL_/, 'the TLS handshake failed', true],
  [/^(HPE_|HTTPParserError$)/, 'the answer is not valid HTTP', false],
  [/^UND_ERR_HEADERS_OVERFLOW$/, 'the headers of the answer are too large', false],
];

/** Puts a failure of Node, OpenSSL or undici into plain words. */
export function requestError(origin: string, cause: unknown, sent: boolean): RequestError {
  const first: unknown = cause instanceof AggregateError ? cause.errors[0] : cause;
  const code = String(Object(first).code ?? Object(first).name);
  const [, reason = messageOf(cause), temporary = code !== 'UND_ERR_INVALID_ARG'] =
    REASONS.find(([pattern]) => pattern.test(code)) ?? [];
  return new RequestError(origin, reason, { sent, temporary, cause });
}
