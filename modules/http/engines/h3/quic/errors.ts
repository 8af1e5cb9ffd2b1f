/** The transport's error codes (RFC 9000, section 20.1). */
export const Code = {
  none: 0x0,
  internal: 0x1,
  refused: 0x2,
  flowControl: 0x3,
  streamLimit: 0x4,
  streamState: 0x5,
  finalSize: 0x6,
  frameEncoding: 0x7,
  transportParameter: 0x8,
  connectionIdLimit: 0x9,
  protocolViolation: 0xa,
  invalidToken: 0xb,
  application: 0xc,
  cryptoBuffer: 0xd,
  keyUpdate: 0xe,
  aeadLimit: 0xf,
  /** Plus the number of a TLS alert. */
  tls: 0x100,
} as const;

export const Alert = {
  unexpectedMessage: 10,
  decodeError: 50,
  internalError: 80,
  missingExtension: 109,
  noApplicationProtocol: 120,
} as const;

/** Ends a connection. The peer is told the code and the message. */
export class TransportError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export const violation = (message: string) => new TransportError(Code.protocolViolation, message);
