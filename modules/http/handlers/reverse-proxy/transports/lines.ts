const [CARRIAGE_RETURN, LINE_FEED] = [0x0d, 0x0a];

/** Gathers text that may come in pieces. A line ends in a line feed, with or without a return. */
export class Lines {
  /** One byte in each character. */
  #text = '';
  #lineIsBlank = true;
  #isWhole = false;

  /** What has been gathered so far. */
  get text(): string {
    return this.#text;
  }

  /** Reads from `start` to the end of a line, or of a blank one, and returns where it stopped. */
  gather(chunk: Buffer, start: number, until: 'line' | 'blank line'): number {
    let isBlank = this.#lineIsBlank;
    let isWhole = false;
    let at = start;
    while (at < chunk.length && !isWhole) {
      const byte = chunk[at++];
      if (byte === LINE_FEED) isWhole = isBlank || until === 'line';
      if (byte !== CARRIAGE_RETURN) isBlank = byte === LINE_FEED;
    }
    this.#lineIsBlank = isBlank;
    this.#isWhole = isWhole;
    this.#text += chunk.toString('latin1', start, at);
    return at;
  }

  /** The text, with its line ends, once all of it has come. */
  take(): string | undefined {
    if (!this.#isWhole) return undefined;
    const text = this.#text;
    this.#text = '';
    this.#isWhole = false;
    return text;
  }
}
