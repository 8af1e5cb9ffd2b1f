// Reads the frames of a packet (RFC 9000, section 19). Each part of a connection writes its own.
import { CUT_SHORT, type Reader, type Writer } from '../wire.ts';
import { Code, TransportError } from './errors.ts';
import { Level, LONGEST_ID, RESET_TOKEN_SIZE } from './packets.ts';

export const Type = {
  padding: 0x00,
  ping: 0x01,
  ack: 0x02,
  ackWithEcn: 0x03,
  resetStream: 0x04,
  stopSending: 0x05,
  crypto: 0x06,
  newToken: 0x07,
  /** Plus 4 with an offset, 2 with a length, and 1 for the last frame of a stream. */
  stream: 0x08,
  maxData: 0x10,
  maxStreamData: 0x11,
  /** Plus 1 for unidirectional streams, like `streamsBlocked`. */
  maxStreams: 0x12,
  dataBlocked: 0x14,
  streamDataBlocked: 0x15,
  streamsBlocked: 0x16,
  newConnectionId: 0x18,
  retireConnectionId: 0x19,
  pathChallenge: 0x1a,
  pathResponse: 0x1b,
  close: 0x1c,
  applicationClose: 0x1d,
  handshakeDone: 0x1e,
} as const;

export const MOST_STREAMS_EVER = 2 ** 60;
const LONGEST_REASON = 120;

/** `ranges` are the first and last number of each, in turn, from the highest down. */
export interface AckFrame {
  readonly kind: 'ack';
  readonly delay: number;
  readonly ranges: readonly number[];
}

export interface NewIdFrame {
  readonly kind: 'newConnectionId';
  readonly sequence: number;
  readonly retireBelow: number;
  readonly id: string;
  readonly resetToken: string;
}

/** The frames that are about streams. `bytes` is a view of the packet. */
export type StreamFrame =
  | { kind: 'stream'; stream: number; offset: number; bytes: Buffer; isLast: boolean }
  | { kind: 'resetStream'; stream: number; code: number; finalSize: number }
  | { kind: 'stopSending'; stream: number; code: number }
  | { kind: 'maxStreamData' | 'streamDataBlocked'; stream: number; limit: number }
  | { kind: 'maxData'; limit: number }
  | { kind: 'maxStreams'; isUnidirectional: boolean; limit: number };

export type Frame =
  | AckFrame
  | NewIdFrame
  | StreamFrame
  | { kind: 'padding' | 'ping' | 'blocked' | 'newToken' | 'handshakeDone' }
  | { kind: 'crypto'; offset: number; bytes: Buffer }
  | { kind: 'retireConnectionId'; sequence: number }
  | { kind: 'pathChallenge' | 'pathResponse'; data: string }
  | { kind: 'close' | 'applicationClose'; code: number; reason: string };

const malformed = (why: string) => new TransportError(Code.frameEncoding, why);

function readAck(reader: Reader, hasEcn: boolean): AckFrame {
  let last = reader.varint();
  const delay = reader.varint();
  const ranges = [];
  for (let more = reader.varint(); ; more--) {
    const first = last - reader.varint();
    if (first < 0) throw malformed('an ACK frame goes below zero');
    ranges.push(first, last);
    if (more === 0) break;
    last = first - reader.varint() - 2;
  }
  for (let counts = hasEcn ? 3 : 0; counts > 0; counts--) reader.varint();
  return { kind: 'ack', delay, ranges };
}

function readNewId(reader: Reader): NewIdFrame {
  const [sequence, retireBelow] = [reader.varint(), reader.varint()];
  const [id, resetToken] = [reader.text(reader.byte()), reader.text(RESET_TOKEN_SIZE)];
  if (id === '' || id.length > LONGEST_ID || retireBelow > sequence) {
    throw malformed('a NEW_CONNECTION_ID frame is malformed');
  }
  return { kind: 'newConnectionId', sequence, retireBelow, id, resetToken };
}

function readStreamCount(reader: Reader): number {
  const count = reader.varint();
  if (count > MOST_STREAMS_EVER) throw malformed('a limit of streams is too high');
  return count;
}

function readAs(type: number, reader: Reader): Frame {
  if (type >= Type.stream && type < Type.maxData) {
    const stream = reader.varint();
    const offset = type & 4 ? reader.varint() : 0;
    const bytes = reader.take(type & 2 ? reader.varint() : reader.left);
    return { kind: 'stream', stream, offset, bytes, isLast: (type & 1) === 1 };
  }
  switch (type) {
    case Type.padding:
      while (reader.left > 0 && reader.bytes[reader.at] === 0) reader.at++;
      return { kind: 'padding' };
    case Type.ping:
      return { kind: 'ping' };
    case Type.ack:
    case Type.ackWithEcn:
      return readAck(reader, type === Type.ackWithEcn);
    case Type.resetStream: {
      const [stream, code] = [reader.varint(), reader.varint()];
      return { kind: 'resetStream', stream, code, finalSize: reader.varint() };
    }
    case Type.stopSending:
      return { kind: 'stopSending', stream: reader.varint(), code: reader.varint() };
    case Type.crypto:
      return { kind: 'crypto', offset: reader.varint(), bytes: reader.take(reader.varint()) };
    case Type.newToken:
      if (reader.take(reader.varint()).length === 0) throw malformed('a token is empty');
      return { kind: 'newToken' };
    case Type.maxData:
      return { kind: 'maxData', limit: reader.varint() };
    case Type.maxStreamData:
      return { kind: 'maxStreamData', stream: reader.varint(), limit: reader.varint() };
    case Type.maxStreams:
    case Type.maxStreams + 1: {
      const isUnidirectional = type !== Type.maxStreams;
      return { kind: 'maxStreams', isUnidirectional, limit: readStreamCount(reader) };
    }
    case Type.dataBlocked:
      reader.varint();
      return { kind: 'blocked' };
    case Type.streamDataBlocked:
      return { kind: 'streamDataBlocked', stream: reader.varint(), limit: reader.varint() };
    case Type.streamsBlocked:
    case Type.streamsBlocked + 1:
      readStreamCount(reader);
      return { kind: 'blocked' };
    case Type.newConnectionId:
      return readNewId(reader);
    case Type.retireConnectionId:
      return { kind: 'retireConnectionId', sequence: reader.varint() };
    case Type.pathChallenge:
      return { kind: 'pathChallenge', data: reader.text(8) };
    case Type.pathResponse:
      return { kind: 'pathResponse', data: reader.text(8) };
    case Type.close:
    case Type.applicationClose: {
      const code = reader.varint();
      // The type of the frame that was at fault.
      if (type === Type.close) reader.varint();
      const reason = reader.take(reader.varint()).toString('utf8', 0, LONGEST_REASON);
      return { kind: type === Type.close ? 'close' : 'applicationClose', code, reason };
    }
    case Type.handshakeDone:
      return { kind: 'handshakeDone' };
    default:
      throw malformed(`the frame type ${type} is unknown`);
  }
}

/** Throws a `TransportError`, and nothing else, if the next bytes are no frame. */
export function readFrame(reader: Reader): Frame {
  try {
    return readAs(reader.varint(), reader);
  } catch (error) {
    throw error === CUT_SHORT ? malformed('a frame is cut short') : error;
  }
}

/** A frame that has been sent, and wants to know what became of it. One of the two is called. */
export interface SentFrame {
  acknowledged(): void;
  lost(): void;
}

/** A frame of at most `LONGEST_CONTROL_FRAME` bytes that is repeated until it is acknowledged. */
export interface ControlFrame {
  /** Writes the state of this moment, or nothing if the frame is no longer needed. */
  write(writer: Writer): unknown;
  acknowledged?(): void;
}

const LONGEST_CONTROL_FRAME = 64;

/**
 * The control frames that wait. Each has a key, and takes the place of an earlier one with that key,
 * so a peer cannot make them pile up.
 */
export class ControlQueue {
  readonly #frames = new Map<string, ControlFrame>();

  get isEmpty(): boolean {
    return this.#frames.size === 0;
  }

  set(key: string, frame: ControlFrame): void {
    this.#frames.set(key, frame);
  }

  delete(key: string): void {
    this.#frames.delete(key);
  }

  write(writer: Writer, sent: SentFrame[]): void {
    for (const [key, frame] of this.#frames) {
      if (writer.room < LONGEST_CONTROL_FRAME) return;
      this.#frames.delete(key);
      const before = writer.at;
      frame.write(writer);
      if (writer.at === before) continue;
      sent.push({
        acknowledged: () => frame.acknowledged?.(),
        lost: () => void this.#frames.getOrInsert(key, frame),
      });
    }
  }
}

/** Why a connection is closed. */
export interface Farewell {
  readonly code: number;
  readonly reason: string;
  readonly isOfApplication: boolean;
}

/** The packets of a handshake can be read by others, so they do not say what the application has. */
export function writeClose(writer: Writer, level: Level, farewell: Farewell): void {
  const isHidden = farewell.isOfApplication && level !== Level.application;
  const reason = Buffer.from(isHidden ? '' : farewell.reason.slice(0, LONGEST_REASON), 'latin1');
  if (farewell.isOfApplication && !isHidden)
    writer.byte(Type.applicationClose).varint(farewell.code);
  else
    writer
      .byte(Type.close)
      .varint(isHidden ? Code.application : farewell.code)
      .varint(0);
  writer.varint(reason.length).copy(reason);
}
