import { quoteTxt, unquoteTxt } from 'tsddy/sdk';

/** A record as the API has it. */
export interface CloudflareRecord {
  readonly id: string;
  readonly name: string;
  readonly type: string;
  readonly content: string;
  readonly priority?: number;
  /** 1 stands for "automatic". */
  readonly ttl: number;
}

const ENDS_IN_NAME = new Set(['CNAME', 'MX', 'NS', 'PTR', 'SRV']);

/** The data of a record, as the SDK has it. */
export function dataOf({ type, content, priority }: CloudflareRecord): string {
  if (type === 'TXT') return unquoteTxt(content);
  const data = type === 'MX' || type === 'SRV' ? `${priority} ${content}` : content;
  return ENDS_IN_NAME.has(type) ? data.replace(/\.?$/, '.') : data;
}

/** The fields that give the API this data. Some types have to be taken apart for it. */
export function fieldsOf(type: string, data: string): object {
  const content = ENDS_IN_NAME.has(type) ? data.replace(/(?<=[^ ])\.$/, '') : data;
  const [first, second, ...rest] = content.split(' ');
  const number = Number(first);
  switch (type) {
    case 'TXT':
      return { content: quoteTxt(data) };
    case 'MX':
      return { priority: number, content: second };
    case 'SRV':
      return {
        data: { priority: number, weight: Number(second), port: Number(rest[0]), target: rest[1] },
      };
    case 'CAA':
      return { data: { flags: number, tag: second, value: unquoteTxt(rest.join(' ')) } };
    case 'HTTPS':
    case 'SVCB':
      return { data: { priority: number, target: second, value: rest.join(' ') } };
    default:
      return { content };
  }
}
