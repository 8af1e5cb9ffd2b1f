// Signatures of DNS messages, by RFC 8945.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { CLASS_ANY, counted, encodeName, endOfName, startOfLastRecord, words } from './wire.ts';

export const TSIG_ALGORITHMS = ['sha1', 'sha224', 'sha256', 'sha384', 'sha512'].map(
  (hash) => `hmac-${hash}`,
);

export interface TsigKey {
  readonly name: string;
  readonly algorithm: string;
  readonly secret: Buffer;
}

const TYPE_TSIG = 250;
const FUDGE_SECONDS = 300;
const ADDITIONAL_COUNT = 10;
const ERRORS: Record<number, string> = {
  16: 'the server finds the signature wrong; check key and key_alg',
  17: 'the server does not accept the key; check key_name, key_alg and what the key may do in the zone',
  18: "the clock is too far from the server's",
};

function macOf(key: TsigKey, parts: readonly Buffer[]): Buffer {
  return createHmac(key.algorithm.slice('hmac-'.length), key.secret)
    .update(Buffer.concat(parts))
    .digest();
}

const keyFields = (key: TsigKey) => [
  encodeName(key.name),
  words(CLASS_ANY, 0, 0),
  encodeName(key.algorithm),
];

function withAdditionals(message: Buffer, change: number): Buffer {
  const copy = Buffer.from(message);
  copy.writeUInt16BE(copy.readUInt16BE(ADDITIONAL_COUNT) + change, ADDITIONAL_COUNT);
  return copy;
}

/** The signature at the end of an answer, if it has one. */
function signatureOf(answer: Buffer) {
  if (answer.readUInt16BE(ADDITIONAL_COUNT) === 0) return undefined;
  const start = startOfLastRecord(answer);
  const type = endOfName(answer, start);
  if (answer.readUInt16BE(type) !== TYPE_TSIG) return undefined;
  const time = endOfName(answer, type + 10);
  const macEnd = time + 10 + answer.readUInt16BE(time + 8);
  return {
    signed: withAdditionals(answer.subarray(0, start), -1),
    timers: answer.subarray(time, time + 8),
    mac: answer.subarray(time + 10, macEnd),
    error: answer.readUInt16BE(macEnd + 2),
    tail: answer.subarray(macEnd + 2),
  };
}

/**
 * Signs a request. `check` takes its answers in order, throws for a wrong signature, and tells
 * whether all so far are covered by a right one: a zone transfer may sign only some of them.
 */
export function sign(request: Buffer, key: TsigKey) {
  const timers = Buffer.concat([Buffer.alloc(6), words(FUDGE_SECONDS)]);
  timers.writeUIntBE(Math.floor(Date.now() / 1000), 0, 6);
  let lastMac = macOf(key, [request, ...keyFields(key), timers, words(0, 0)]);
  const data = [
    encodeName(key.algorithm),
    timers,
    counted(lastMac),
    request.subarray(0, 2),
    words(0, 0),
  ];
  const record = [
    encodeName(key.name),
    words(TYPE_TSIG, CLASS_ANY, 0, 0),
    counted(Buffer.concat(data)),
  ];
  const unsigned: Buffer[] = [];
  let isFirst = true;

  function check(answer: Buffer): boolean {
    const found = signatureOf(answer);
    if (!found) {
      unsigned.push(answer);
      return false;
    }
    if (found.error) throw new Error(ERRORS[found.error] ?? `TSIG error ${found.error}`);
    const fields = isFirst ? [...keyFields(key), found.timers, found.tail] : [found.timers];
    lastMac = macOf(key, [counted(lastMac), ...unsigned.splice(0), found.signed, ...fields]);
    if (lastMac.length !== found.mac.length || !timingSafeEqual(lastMac, found.mac)) {
      throw new Error('the signature of the answer is wrong');
    }
    isFirst = false;
    return true;
  }

  return { message: Buffer.concat([withAdditionals(request, 1), ...record]), check };
}
