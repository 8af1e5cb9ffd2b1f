import { ByteCollector } from '../collector.ts';
import { MalformedMessage, type MessageKind } from './malformed.ts';

const [LINE_FEED, CARRIAGE_RETURN] = [0x0a, 0x0d];
const [BARE, WITH_RETURN] = [1, 2];

/** Gathers text that may come in pieces. A line ends in a line feed, with or without a return. */
export class LineReader {
  /** Where in its chunk the last `read` stopped. */
  end = 0;
  readonly #kind: MessageKind;
  #held: ByteCollector | undefined = undefined;
  #lineIsBlank = true;
  #last = 0;
  #endings = 0;

  constructor(kind: MessageKind) {
    this.#kind = kind;
  }

  /** Whether it holds the start of a text. */
  get started(): boolean {
    return this.#held !== undefined;
  }

  /** That start, with one byte in each character. */
  get partial(): string {
    return this.#held?.bytes().toString('latin1') ?? '';
  }

  /** How the lines of the last whole text ended. */
  get lineEnds(): 'CRLF' | 'LF' | 'mixed' {
    return this.#endings === WITH_RETURN ? 'CRLF' : this.#endings === BARE ? 'LF' : 'mixed';
  }

  /**
   * Reads from `start` to the end of a line, or of a blank one. Returns the text, with its line ends
   * and one byte in each character, once all of it has come. Throws if it is over `limit` bytes.
   */
  read(chunk: Buffer, start: number, until: 'line' | 'blank line', limit: number) {
    const held = this.#held;
    let endings = held ? this.#endings : 0;
    let isBlank = this.#lineIsBlank;
    let isWhole = false;
    let at = start;
    for (const { length } = chunk; at < length && !isWhole; at++) {
      const byte = chunk[at];
      if (byte === LINE_FEED) {
        const before = at > start ? chunk[at - 1] : this.#last;
        endings |= before === CARRIAGE_RETURN ? WITH_RETURN : BARE;
        isWhole = isBlank || until === 'line';
        isBlank = true;
      } else if (byte !== CARRIAGE_RETURN) isBlank = false;
    }
    this.end = at;
    this.#endings = endings;
    this.#lineIsBlank = isBlank;
    this.#last = chunk[at - 1] ?? 0;
    if ((held?.size ?? 0) + at - start > limit) {
      this.clear();
      throw new MalformedMessage(this.#kind, 'lines that are too long', undefined, 431);
    }
    if (isWhole && !held) return chunk.toString('latin1', start, at);
    return this.#gather(chunk.subarray(start, at), isWhole);
  }

  /** Lets go of a text that will not be completed. */
  clear(): void {
    this.#held?.clear();
    this.#held = undefined;
  }

  #gather(piece: Buffer, isWhole: boolean): string | undefined {
    const held = (this.#held ??= new ByteCollector({ limit: Infinity, what: 'long headers' }));
    held.add(piece);
    if (!isWhole) return undefined;
    const text = held.bytes().toString('latin1');
    this.clear();
    return text;
  }
}
