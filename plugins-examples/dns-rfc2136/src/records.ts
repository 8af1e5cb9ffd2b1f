import type { Answer } from 'dns-packet';
import { absoluteDnsName, quoteTxt, relativeDnsName, unquoteTxt, type DnsRecord } from 'tsddy/sdk';

/** A record as the library wants it. */
export function toAnswer({ name, type, data, ttl = 60 }: DnsRecord, zone: string): Answer {
  const head = { name: absoluteDnsName(name, zone), ttl };
  const [first, second = '', ...rest] = data.split(' ');
  switch (type) {
    case 'A':
    case 'AAAA':
    case 'CNAME':
    case 'NS':
    case 'PTR':
      return { ...head, type, data };
    case 'TXT': {
      const bytes = Buffer.from(data);
      const length = Math.ceil(bytes.length / 255) || 1;
      return {
        ...head,
        type,
        data: Array.from({ length }, (_, i) => bytes.subarray(i * 255, (i + 1) * 255)),
      };
    }
    case 'MX':
      return { ...head, type, data: { preference: Number(first), exchange: second } };
    case 'SRV': {
      const [port, target = '.'] = rest;
      return {
        ...head,
        type,
        data: { priority: Number(first), weight: Number(second), port: Number(port), target },
      };
    }
    case 'CAA':
      // The library's type lists only the tags that it has heard of, and it writes any.
      return {
        ...head,
        type,
        data: { flags: Number(first), tag: second as 'issue', value: unquoteTxt(rest.join(' ')) },
      };
    default:
      throw new Error(`${type} records cannot be written`);
  }
}

const full = (name: string) => name.replace(/\.?$/, '.');

function dataOf(answer: Answer): string | undefined {
  switch (answer.type) {
    case 'A':
    case 'AAAA':
      return answer.data;
    case 'CNAME':
    case 'NS':
    case 'PTR':
      return full(answer.data);
    case 'TXT':
      return Buffer.concat([answer.data].flat().map((part) => Buffer.from(part))).toString();
    case 'MX':
      return `${answer.data.preference} ${full(answer.data.exchange)}`;
    case 'SRV':
      return `${answer.data.priority} ${answer.data.weight} ${answer.data.port} ${full(answer.data.target)}`;
    case 'CAA':
      return `${answer.data.flags} ${answer.data.tag} ${quoteTxt(answer.data.value)}`;
    default:
      return undefined;
  }
}

/** The record of the SDK, or none for a type that `toAnswer` does not take. */
export function fromAnswer(answer: Answer, zone: string): DnsRecord[] {
  const data = dataOf(answer);
  if (data === undefined || answer.type === 'OPT') return [];
  return [{ name: relativeDnsName(answer.name, zone), type: answer.type, data, ttl: answer.ttl }];
}
