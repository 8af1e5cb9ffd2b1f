// All that HTTP/3 knows of QUIC. Another transport, such as node:quic, only has to fit these two.
// Streams are named by their numbers, as in RFC 9000, section 2.1.

/** A connection whose handshake is complete. Calls about a stream that is gone do nothing. */
export interface QuicConnection {
  /** Takes over `bytes`. The first write to a stream of our own opens it. */
  write(stream: number, bytes: Uint8Array, isLast: boolean): void;
  /** The application has let go of so many bytes, and the peer may send as many more. */
  consume(stream: number, length: number): void;
  /** Gives up what is still to be sent. */
  reset(stream: number, code: number): void;
  /**
   * Ends the application's interest: what has been written is still sent, and a peer that is still
   * sending is asked to stop. Until then a stream counts against the peer's limit.
   */
  release(stream: number, code: number): void;
  /** Closes now. */
  close(code: number, reason: string): void;
  /** Closes when the peer has acknowledged all that was written on bidirectional streams. */
  finish(code: number): void;
}

/** What happens on a connection. */
export interface QuicEvents {
  /** The peer has opened a stream. */
  opened(stream: number): void;
  /** The next bytes of a stream, in order. */
  data(stream: number, bytes: Buffer, isLast: boolean): void;
  /** So many more bytes have been sent for the first time. It may be left out for unidirectional streams. */
  sent(stream: number, length: number, isLast: boolean): void;
  /** The peer has given up what it was sending. */
  reset(stream: number, code: number): void;
  /** The peer does not want the rest, so our side has been reset. */
  stopped(stream: number, code: number): void;
  /** `fault` says what has gone wrong in the transport. `farewell` is what the peer has closed with. */
  closed(fault: string | undefined, farewell?: { code: number; reason: string }): void;
}

export const isUnidirectional = (stream: number): boolean => stream % 4 >= 2;
