// The frames of HTTP/3 (RFC 9114, section 7), and its errors.
import { ByteCollector } from '../../../../sdk/index.ts';
import { varintSizeFrom, writerOf, type Reader } from './wire.ts';

export const Frame = {
  data: 0x0,
  headers: 0x1,
  cancelPush: 0x3,
  settings: 0x4,
  goAway: 0x7,
  maxPushId: 0xd,
} as const;

/** Those of HTTP/3, and those of HTTP/2 that it forbids. All others are passed over. */
export const isKnownFrame = (type: number): boolean => type <= 0x9 || type === Frame.maxPushId;

export const Code = {
  none: 0x100,
  internal: 0x102,
  streamCreation: 0x103,
  closedCriticalStream: 0x104,
  frameUnexpected: 0x105,
  frame: 0x106,
  excessiveLoad: 0x107,
  id: 0x108,
  settings: 0x109,
  missingSettings: 0x10a,
  requestRejected: 0x10b,
  requestCancelled: 0x10c,
  requestIncomplete: 0x10d,
  message: 0x10e,
  decompression: 0x200,
  encoderStream: 0x201,
  decoderStream: 0x202,
} as const;

/** Ends a connection. */
export class ConnectionError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export const frameHeader = (type: number, length: number): Buffer =>
  writerOf(16).varint(type).varint(length).result();

/** A frame whose payload is integers. */
export function frameOf(type: number, ...numbers: number[]): Buffer {
  const payload = writerOf(8 * numbers.length);
  for (const number of numbers) payload.varint(number);
  return Buffer.concat([frameHeader(type, payload.at), payload.result()]);
}

/** Reads one integer that may come in several parts. */
export class VarintReader {
  #value = 0;
  #missing = 0;

  get hasBegun(): boolean {
    return this.#missing > 0;
  }

  /** Undefined if the reader ends first. */
  read(reader: Reader): number | undefined {
    while (reader.left > 0) {
      const byte = reader.byte();
      this.#value = this.hasBegun ? this.#value * 256 + byte : byte & 0x3f;
      this.#missing = (this.#missing || varintSizeFrom(byte)) - 1;
      if (this.#missing === 0) return this.#value;
    }
    return undefined;
  }
}

export interface FrameHandler {
  /** Says how it wants the payload: in one piece, as it comes, or not at all. */
  begin(type: number, length: number): 'whole' | 'parts' | 'skip';
  payload(type: number, bytes: Buffer): void;
}

/** The bytes of unfinished frames that the streams of this thread hold. */
let gathered = 0;

/** Finds the frames in the bytes of one stream. */
export class FrameReader {
  readonly #handler: FrameHandler;
  readonly #varint = new VarintReader();
  #type: number | undefined = undefined;
  #manner: ReturnType<FrameHandler['begin']> | undefined = undefined;
  #left = 0;
  #parts: ByteCollector | undefined = undefined;
  #isStopped = false;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  static get gatheredOnThread(): number {
    return gathered;
  }

  get isBetweenFrames(): boolean {
    return this.#type === undefined && !this.#varint.hasBegun;
  }

  /** How much it holds of a frame that is wanted whole. */
  get gathered(): number {
    return this.#parts?.size ?? 0;
  }

  read(reader: Reader): void {
    while (reader.left > 0 && !this.#isStopped) {
      const type = (this.#type ??= this.#varint.read(reader));
      if (type === undefined) return;
      if (!this.#manner) {
        const length = this.#varint.read(reader);
        if (length === undefined) return;
        this.#left = length;
        this.#manner = this.#handler.begin(type, length);
      }
      const [manner, part] = [this.#manner, reader.take(Math.min(this.#left, reader.left))];
      this.#left -= part.length;
      if (this.#left === 0) this.#type = this.#manner = undefined;
      if (manner === 'whole') this.#gather(type, part);
      else if (manner === 'parts' && part.length > 0) this.#handler.payload(type, part);
    }
  }

  /** Lets go of what it holds, and reads no more. */
  stop(): void {
    this.#isStopped = true;
    this.#take();
  }

  #gather(type: number, part: Buffer): void {
    if (this.#left === 0 && !this.#parts) return this.#handler.payload(type, part);
    (this.#parts ??= new ByteCollector()).add(part);
    gathered += part.length;
    if (this.#left === 0) this.#handler.payload(type, Buffer.concat(this.#take()));
  }

  #take(): Buffer[] {
    gathered -= this.gathered;
    const parts = this.#parts?.take() ?? [];
    this.#parts = undefined;
    return parts;
  }
}
