import type { decode } from 'dns-packet';
import { MOST_MATCHING_BYTES } from '../../routing/router.ts';

const HEADER_BYTES = 12;
const SHORTEST_QUESTION = 5;
const SHORTEST_RECORD = 11;
const IS_RESPONSE = 0x80;

/** Types that the decoder has no name for. */
const NEWER_TYPES = new Map([
  ['UNKNOWN_64', 'SVCB'],
  ['UNKNOWN_65', 'HTTPS'],
]);

/** What a client asks. The name is in lower case and ends with a dot. */
export type Question = Readonly<Record<'name' | 'type' | 'class', string>>;

/** Whether a header could be that of a query of this length, so that others need not wait for it. */
function isPlausible(header: Buffer, length: number): boolean {
  const records = header.readUInt16BE(6) + header.readUInt16BE(8) + header.readUInt16BE(10);
  return (
    (header.readUInt8(2) & IS_RESPONSE) === 0 &&
    header.readUInt16BE(4) === 1 &&
    HEADER_BYTES + SHORTEST_QUESTION + records * SHORTEST_RECORD <= length
  );
}

/** The question of a query; false if the bytes are none, and undefined if more must come. */
export function readQuestion(
  decodePacket: typeof decode,
  bytes: Buffer,
  isDatagram: boolean,
): Question | false | undefined {
  if (bytes.length < 2) return undefined;
  // On a stream, each message follows its length.
  const length = isDatagram ? bytes.length : bytes.readUInt16BE(0);
  const message = isDatagram ? bytes : bytes.subarray(2, 2 + length);
  if (length < HEADER_BYTES || length > MOST_MATCHING_BYTES - 2) return false;
  if (message.length < HEADER_BYTES) return undefined;
  if (!isPlausible(message, length)) return false;
  if (message.length < length) return undefined;
  try {
    const [question] = decodePacket(message).questions ?? [];
    if (!question) return false;
    return {
      name: question.name === '.' ? '.' : `${question.name.toLowerCase()}.`,
      type: NEWER_TYPES.get(question.type) ?? question.type,
      class: question.class ?? '',
    };
  } catch {
    return false;
  }
}
