import { messageOf } from '../errors.ts';

/** What kept a connection from being made, or ended it. */
export type NetworkFault =
  | 'dns'
  | 'refused'
  | 'unreachable'
  | 'timeout'
  | 'cut'
  | 'forward-proxy'
  /** The peer answered a TLS handshake with something else, such as plain HTTP. */
  | 'not-tls'
  | 'tls-handshake'
  /** The peer has no version of TLS, or no protocol on top of it, in common with us. */
  | 'no-common-protocol'
  | 'untrusted-certificate'
  | 'wrong-name'
  | 'certificate-dates'
  | 'unfit-certificate'
  /** The peer wants a client certificate, or another one. */
  | 'client-certificate'
  | 'other';

/** By the codes of Node and OpenSSL; the first pattern that matches counts. */
// oxfmt-ignore
const FAULTS: readonly (readonly [RegExp, NetworkFault, string])[] = [
  [/ECONNREFUSED$/, 'refused', 'the connection was refused'],
  [/^connect ENOENT$/, 'refused', 'the socket does not exist'],
  [/^connect E(ACCES|PERM)$/, 'unreachable', 'this user is not allowed to connect to it'],
  [/^connect EAGAIN$/, 'other', 'it has too many connections waiting to be accepted'],
  [/E(HOST|NET)(UNREACH|DOWN)$/, 'unreachable', 'there is no route to it'],
  [/EADDRNOTAVAIL$/, 'unreachable', 'this machine has no address or free port to connect from'],
  [/E[MN]FILE$/, 'other', 'this process has too many open files and sockets'],
  [/ETIMEDOUT$/, 'timeout', 'the connection timed out'],
  [/(ECONNRESET|ECONNABORTED|EPIPE)$/, 'cut', 'it cut the connection'],
  [/^DEPTH_ZERO_SELF_SIGNED_CERT$/, 'untrusted-certificate', 'its certificate is self-signed'],
  [/^SELF_SIGNED_CERT_IN_CHAIN$/, 'untrusted-certificate', 'its certificate is not signed by a trusted authority'],
  [/^UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF)/, 'untrusted-certificate', 'its certificate is not signed by a trusted authority, or it leaves out an intermediate one'],
  [/^CERT_SIGNATURE_FAILURE$/, 'untrusted-certificate', 'its certificate was not signed by the trusted authority of that name'],
  [/^CERT_HAS_EXPIRED$/, 'certificate-dates', 'its certificate, or one above it, has expired'],
  [/^CERT_NOT_YET_VALID$/, 'certificate-dates', 'its certificate, or one above it, is not valid yet'],
  [/^INVALID_PURPOSE$/, 'unfit-certificate', 'its certificate is not meant for a server, or one above it not for an authority'],
  [/^(INVALID_CA|PATH_LENGTH_EXCEEDED)$/, 'unfit-certificate', 'its certificate was issued by one that may not issue it'],
  [/^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|RECORD_LAYER_FAILURE)$/, 'not-tls', 'the port does not speak TLS'],
  [/^ERR_SSL_.*(UNSUPPORTED_PROTOCOL|PROTOCOL_VERSION)$/, 'no-common-protocol', 'it speaks neither TLS 1.2 nor TLS 1.3'],
  [/^ERR_SSL_.*ALERT_CERTIFICATE_REQUIRED$/, 'client-certificate', 'it requires a client certificate'],
  [/^ERR_SSL_.*ALERT_(.*CERTIFICATE.*|UNKNOWN_CA)$/, 'client-certificate', 'it requires a client certificate that it trusts'],
  [/^ERR_SSL_.*UNRECOGNIZED_NAME$/, 'wrong-name', 'it does not serve the name that was asked for'],
  [/^ERR_SSL_.*NO_APPLICATION_PROTOCOL$/, 'no-common-protocol', 'it speaks none of the protocols that were offered'],
  [/^ERR_SSL_.*ALERT_INTERNAL_ERROR$/, 'tls-handshake', 'it broke off the TLS handshake, as servers do that have no certificate for the name'],
  [/^ERR_SSL_.*ALERT_(HANDSHAKE_FAILURE|INSUFFICIENT_SECURITY)$/, 'tls-handshake', 'it refused the TLS handshake, for want of a common cipher, a name that it knows or a client certificate'],
];

/**
 * A failure to reach a peer. The message says in plain words what happened, and calls the peer
 * "it"; `fault` lets a module add which of its own options helps.
 *
 * @example
 * const { fault, message } = NetworkError.from(error);
 * log.error(`cannot reach ${host}: ${message}${fault === 'dns' ? '; check "host"' : ''}`);
 */
export class NetworkError extends Error {
  override readonly name = 'NetworkError';
  readonly fault: NetworkFault;
  /** The code of the error that caused it, such as `ECONNREFUSED`. */
  readonly code: string | undefined;

  constructor(fault: NetworkFault, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.fault = fault;
    this.code = codeOf(cause);
  }

  /** Puts an error of a socket or of TLS in plain words. Any other keeps its message. */
  static from(error: unknown): NetworkError {
    if (error instanceof NetworkError) return error;
    const { reason, syscall } = Object(error);
    const code = `${syscall === 'connect' ? 'connect ' : ''}${codeOf(error)}`;
    const [, fault, words] = FAULTS.find(([pattern]) => pattern.test(code)) ?? [];
    if (fault && words) return new NetworkError(fault, words, error);
    if (code === 'UNSPECIFIED' && messageOf(error).endsWith('too weak')) {
      const weak = 'its certificate, or one above it, has too short a key or too weak a signature';
      return new NetworkError('unfit-certificate', weak, error);
    }
    if (code.startsWith('ERR_SSL_') && typeof reason === 'string') {
      return new NetworkError('tls-handshake', `TLS failed: ${reason}`, error);
    }
    return new NetworkError('other', messageOf(error), error);
  }
}

function codeOf(error: unknown): string | undefined {
  const { code } = Object(error);
  return typeof code === 'string' ? code : undefined;
}
