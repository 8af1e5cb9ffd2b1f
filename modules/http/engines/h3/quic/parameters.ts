// Transport parameters (RFC 9000, section 18): what each end declares in its handshake.
import { CUT_SHORT, Reader, varintSize, writerOf } from '../wire.ts';
import { Code, TransportError } from './errors.ts';
import { MOST_STREAMS_EVER } from './frames.ts';
import { SMALLEST_MTU } from './packets.ts';

/** For each number: its ID, and the range that it must be in. */
const NUMBERS = {
  idleTimeout: [0x01],
  largestDatagram: [0x03, SMALLEST_MTU],
  maxData: [0x04],
  /** For the streams that the sender of the parameters opens, and for those that its peer does. */
  ownStreamData: [0x05],
  peerStreamData: [0x06],
  unidirectionalData: [0x07],
  bidirectionalStreams: [0x08, 0, MOST_STREAMS_EVER],
  unidirectionalStreams: [0x09, 0, MOST_STREAMS_EVER],
  ackDelayExponent: [0x0a, 0, 20],
  maxAckDelay: [0x0b, 0, 2 ** 14 - 1],
  connectionIds: [0x0e, 2],
} satisfies Record<string, [id: number, least?: number, most?: number]>;

const TEXTS = {
  originalDestination: 0x00,
  resetToken: 0x02,
  disablesMigration: 0x0c,
  preferredAddress: 0x0d,
  initialSource: 0x0f,
  retrySource: 0x10,
};

const ONLY_OF_SERVERS = ['originalDestination', 'resetToken', 'preferredAddress', 'retrySource'];

export type Parameters = Record<keyof typeof NUMBERS, number> &
  Partial<Record<keyof typeof TEXTS, string>>;

/** What holds until the peer has said otherwise. */
export const DEFAULT_PARAMETERS: Parameters = {
  idleTimeout: 0,
  largestDatagram: 65_527,
  maxData: 0,
  ownStreamData: 0,
  peerStreamData: 0,
  unidirectionalData: 0,
  bidirectionalStreams: 0,
  unidirectionalStreams: 0,
  ackDelayExponent: 3,
  maxAckDelay: 25,
  connectionIds: 2,
};

const numbersById = new Map(
  Object.entries(NUMBERS).map(([name, [id, ...range]]) => [id, { name, range }]),
);
const textsById = new Map(Object.entries(TEXTS).map(([name, id]) => [id, name]));

const invalid = (why: string) =>
  new TransportError(Code.transportParameter, `the transport parameters ${why}`);

export function writeParameters(parameters: Parameters): Buffer {
  const values: Record<string, number | string | undefined> = parameters;
  const writer = writerOf(256);
  for (const [id, name] of textsById) {
    const value = values[name];
    if (typeof value === 'string') writer.varint(id).varint(value.length).text(value);
  }
  for (const [id, { name }] of numbersById) {
    const value = Number(values[name]);
    writer.varint(id).varint(varintSize(value)).varint(value);
  }
  return writer.result();
}

function readEach(reader: Reader): Record<string, number | string> {
  const values: Record<string, number | string> = {};
  const seen = new Set<number>();
  while (reader.left > 0) {
    const id = reader.varint();
    const value = new Reader(reader.take(reader.varint()));
    if (seen.has(id)) throw invalid(`have number ${id} twice`);
    seen.add(id);
    const [text, number] = [textsById.get(id), numbersById.get(id)];
    if (text) values[text] = value.text(value.left);
    if (!number) continue;
    const [least = 0, most = Infinity] = number.range;
    const found = (values[number.name] = value.varint());
    if (value.left > 0 || found < least || found > most) throw invalid(`have a bad ${number.name}`);
  }
  return values;
}

/** Throws a `TransportError`, and nothing else, if they are not valid. */
export function readParameters(bytes: Buffer, areOfServer: boolean): Parameters {
  try {
    const values = readEach(new Reader(bytes));
    const forbidden = !areOfServer && ONLY_OF_SERVERS.find((name) => name in values);
    if (forbidden) throw invalid(`of a client must not have ${forbidden}`);
    if (values.disablesMigration) throw invalid('have a bad disablesMigration');
    return { ...DEFAULT_PARAMETERS, ...values };
  } catch (error) {
    throw error === CUT_SHORT ? invalid('are cut short') : error;
  }
}
