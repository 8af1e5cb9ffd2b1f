const MOST_QUOTED = 40;

/** Which way a message goes. It decides how strictly it is read, and how errors speak of it. */
export type MessageKind = 'request' | 'response';

/** A message that cannot be read, after which its connection is of no further use. */
export class MalformedMessage extends Error {
  override readonly name = 'MalformedMessage';
  /** The status with which a server refuses such a request. */
  readonly status: number;

  /** `fault` is such as `a malformed header`. The start of `sample` is quoted after it. */
  constructor(kind: MessageKind, fault: string, sample?: string, status = 400) {
    const quote = sample === undefined ? '' : `: ${JSON.stringify(sample.slice(0, MOST_QUOTED))}`;
    super(`${kind === 'request' ? 'the request has' : 'it sent'} ${fault}${quote}`);
    this.status = status;
  }
}
