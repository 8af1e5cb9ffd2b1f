import { randomInt } from 'node:crypto';
import type { Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import dnsPacket, { type Answer } from 'dns-packet';
import {
  formatAddress,
  messageOf,
  type DnsCallOptions,
  type DnsProvider,
  type DnsRecord,
  type NetworkAddress,
} from 'tsddy/sdk';
import { dial } from 'tsddy/sdk/net';
import { fromAnswer, toAnswer } from './records.ts';
import { sign, type TsigKey } from './tsig.ts';
import { CLASS_ANY, CLASS_NONE, counted, encodeName, encodeRecord, words } from './wire.ts';

const TIMEOUT = 30_000;
const OPCODE_UPDATE = 5 << 11;
const TYPE_SOA = 6;
const TYPE_AXFR = 252;
const CLASS_IN = 1;
const FAILURES: Record<number, string> = {
  1: 'the server cannot read the request (FORMERR)',
  2: 'the server failed (SERVFAIL)',
  4: 'the server does not do this (NOTIMP)',
  5: 'the server refuses it (REFUSED); check what the key may do in the zone',
  9: 'the server does not have the zone, or the key may not use it (NOTAUTH)',
  10: 'a name is not in the zone (NOTZONE)',
};

async function* messagesOf(socket: Socket): AsyncGenerator<Buffer> {
  let rest = Buffer.alloc(0);
  for await (const chunk of socket) {
    rest = Buffer.concat([rest, chunk]);
    for (
      let end;
      rest.length >= 2 && rest.length >= (end = 2 + rest.readUInt16BE(0));
      rest = rest.subarray(end)
    ) {
      yield rest.subarray(2, end);
    }
  }
}

/** Removes all records with the name and type of this one. */
function encodeRemovalOfSet(record: Answer): Buffer {
  const nameAndType = encodeRecord(record).subarray(0, encodeName(record.name).length + 2);
  return Buffer.concat([nameAndType, words(CLASS_ANY, 0, 0, 0)]);
}

/** A primary name server, reached over TCP. */
export function rfc2136Provider(server: NetworkAddress, key: TsigKey): DnsProvider {
  /** Sends `updates` as one atomic change, or without them asks for the whole zone. */
  async function exchange(
    zone: string,
    updates: Buffer[] | undefined,
    { signal }: DnsCallOptions = {},
  ) {
    signal?.throwIfAborted();
    const header = words(
      randomInt(65_536),
      updates ? OPCODE_UPDATE : 0,
      1,
      0,
      updates?.length ?? 0,
      0,
    );
    const question = [encodeName(zone), words(updates ? TYPE_SOA : TYPE_AXFR, CLASS_IN)];
    const { message, check } = sign(Buffer.concat([header, ...question, ...(updates ?? [])]), key);
    const answers: Answer[] = [];
    try {
      // Updates and transfers go over TCP, whichever network the address names.
      const socket = await dial(
        { ...server, network: server.network.replace('udp', 'tcp') },
        { signal },
      );
      if (signal) addAbortSignal(signal, socket);
      socket.setTimeout(TIMEOUT, () => socket.destroy(new Error('the server does not answer')));
      socket.write(counted(message));
      for await (const reply of messagesOf(socket)) {
        const isSigned = check(reply);
        const code = reply.readUInt16BE(2) & 0xf;
        if (code !== 0) throw new Error(FAILURES[code] ?? `the server answered with code ${code}`);
        answers.push(...(dnsPacket.decode(reply).answers ?? []));
        // A transfer begins and ends with the SOA record.
        if (!updates && !(answers.length > 1 && answers.at(-1)?.type === 'SOA')) continue;
        if (!isSigned) throw new Error('the answer is not signed');
        return answers;
      }
      throw new Error('the server closed the connection');
    } catch (cause) {
      const action = `${updates ? 'update' : 'transfer'} the zone ${zone} at ${formatAddress(server)}`;
      throw new Error(`RFC 2136: cannot ${action}: ${messageOf(cause)}`, { cause });
    }
  }

  const update =
    (encode: (records: Answer[]) => Buffer[]) =>
    async (zone: string, records: readonly DnsRecord[], options?: DnsCallOptions) => {
      await exchange(zone, encode(records.map((record) => toAnswer(record, zone))), options);
    };
  const additions = (records: Answer[]) => records.map((record) => encodeRecord(record));

  return {
    async get(zone, options) {
      const answers = await exchange(zone, undefined, options);
      // A transfer may bring the addresses of name servers in other zones.
      return answers
        .filter(({ name }) => `.${name.toLowerCase()}`.endsWith(`.${zone}`))
        .flatMap((answer) => fromAnswer(answer, zone));
    },
    append: update(additions),
    set: update((records) => [...records.map(encodeRemovalOfSet), ...additions(records)]),
    delete: update((records) =>
      records.map((record) => encodeRecord(Object.assign(record, { ttl: 0 }), CLASS_NONE)),
    ),
  };
}
