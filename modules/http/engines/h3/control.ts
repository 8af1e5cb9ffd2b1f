// The unidirectional streams of a client (RFC 9114, section 6.2). They are checked, but nothing on
// them changes what we do: there is no dynamic table and no push.
import {
  Code,
  ConnectionError,
  Frame,
  FrameReader,
  isKnownFrame,
  VarintReader,
  type FrameHandler,
} from './frames.ts';
import { decoderStreamReader, readEncoderStream } from './qpack.ts';
import { CUT_SHORT, Reader } from './wire.ts';

export const StreamType = { control: 0, push: 1, encoder: 2, decoder: 3 } as const;

const LONGEST_FRAME = 4 * 1024;
const AFTER_SETTINGS = new Set<number>([Frame.cancelPush, Frame.goAway, Frame.maxPushId]);
const isSettingOfHttp2 = (id: number) => id === 0 || (id >= 2 && id <= 5);

function numbersIn(bytes: Buffer): number[] {
  const reader = new Reader(bytes);
  const numbers = [];
  try {
    while (reader.left > 0) numbers.push(reader.varint());
    return numbers;
  } catch (error) {
    throw error === CUT_SHORT ? new ConnectionError(Code.frame, 'a frame is cut short') : error;
  }
}

class ControlStream implements FrameHandler {
  #hasSettings = false;
  #goAway = Infinity;
  #maxPushId = 0;

  begin(type: number, length: number): 'whole' | 'skip' {
    if (!this.#hasSettings && type !== Frame.settings) {
      throw new ConnectionError(
        Code.missingSettings,
        'the control stream does not begin with settings',
      );
    }
    if (!isKnownFrame(type)) return 'skip';
    if (this.#hasSettings && !AFTER_SETTINGS.has(type)) {
      throw new ConnectionError(
        Code.frameUnexpected,
        `the control stream has a frame of type ${type}`,
      );
    }
    if (length > LONGEST_FRAME)
      throw new ConnectionError(Code.excessiveLoad, 'a control frame is too long');
    this.#hasSettings = true;
    return 'whole';
  }

  payload(type: number, bytes: Buffer): void {
    const numbers = numbersIn(bytes);
    const [pushId = 0] = numbers;
    const isComplete = type === Frame.settings ? numbers.length % 2 === 0 : numbers.length === 1;
    if (!isComplete) throw new ConnectionError(Code.frame, 'a control frame is malformed');
    if (type === Frame.settings) {
      const ids = numbers.filter((_, i) => i % 2 === 0);
      if (new Set(ids).size === ids.length && !ids.some(isSettingOfHttp2)) return;
      throw new ConnectionError(Code.settings, "a setting is repeated, or is one of HTTP/2's");
    }
    if (type === Frame.goAway && pushId <= this.#goAway) this.#goAway = pushId;
    else if (type === Frame.maxPushId && pushId >= this.#maxPushId) this.#maxPushId = pushId;
    else throw new ConnectionError(Code.id, `the push ID ${pushId} is not possible here`);
  }
}

/** The unidirectional streams of one connection. */
export class SideStreams {
  /** By stream: what reads its type, and from then on what reads the rest. */
  readonly #streams = new Map<number, VarintReader | ((reader: Reader) => void)>();
  readonly #control = new FrameReader(new ControlStream());
  readonly #unopened = new Map<number, (reader: Reader) => void>([
    [StreamType.control, (reader) => this.#control.read(reader)],
    [StreamType.encoder, readEncoderStream],
    [StreamType.decoder, decoderStreamReader()],
  ]);

  open(id: number): void {
    this.#streams.set(id, new VarintReader());
  }

  /** Returns false for a stream of a type that we do not know. */
  read(id: number, bytes: Buffer): boolean {
    const reader = new Reader(bytes);
    let stream = this.#streams.get(id);
    if (stream instanceof VarintReader) {
      const type = stream.read(reader);
      if (type === undefined) return true;
      stream = this.#unopened.get(type);
      this.#unopened.delete(type);
      if (stream) this.#streams.set(id, stream);
      else if (type > StreamType.decoder) this.#streams.delete(id);
      else
        throw new ConnectionError(Code.streamCreation, `a stream of type ${type} is one too many`);
    }
    stream?.(reader);
    return stream !== undefined;
  }

  /** Only a stream that has not said what it is may end. */
  end(id: number): void {
    if (typeof this.#streams.get(id) === 'function') {
      throw new ConnectionError(
        Code.closedCriticalStream,
        'a stream that the connection needs has ended',
      );
    }
    this.#streams.delete(id);
  }

  stop(): void {
    this.#control.stop();
  }
}
