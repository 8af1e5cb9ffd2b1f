// What makes the fields of a request well formed (RFC 9114, section 4). A back end may speak
// HTTP/1.1, so nothing gets through that would mean something else there.
import { isConnectionHeader, trimmed } from '../fields.ts';

const NAME = /^[!#$%&'*+.^_`|~a-z\d-]+$/;
const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
const VALUE = /^[\t -~\x80-\xff]*$/;
const TARGET = /^(?:\*|\/[!-~\x80-\xff]*)$/;
const PSEUDO = new Set([':method', ':scheme', ':authority', ':path', ':protocol']);

/** Whether the fields from `start` on are valid headers. It takes the spaces around their values off. */
export function areHeaders(fields: string[], start = 0): boolean {
  for (let i = start; i < fields.length; i += 2) {
    const [name = '', value = ''] = [fields[i], fields[i + 1]];
    if (!NAME.test(name) || !VALUE.test(value)) return false;
    fields[i + 1] = trimmed(value);
    const isAllowed = name === 'te' ? fields[i + 1] === 'trailers' : !isConnectionHeader(name);
    if (!isAllowed) return false;
  }
  return true;
}

export interface RequestFields {
  readonly pseudo: Record<string, string | undefined>;
  readonly length: number | undefined;
}

/** Undefined if the request is malformed. */
export function readRequest(fields: string[]): RequestFields | undefined {
  const pseudo: RequestFields['pseudo'] = {};
  let at = 0;
  for (; fields[at]?.startsWith(':'); at += 2) {
    const [name = '', value = ''] = [fields[at], fields[at + 1]];
    if (!PSEUDO.has(name) || name in pseudo || value === '' || !VALUE.test(value)) return undefined;
    pseudo[name] = value;
  }
  if (!areHeaders(fields, at)) return undefined;
  const valuesOf = (name: string) =>
    new Set(fields.filter((_, i) => i % 2 === 1 && fields[i - 1] === name));
  const [hosts, lengths] = [valuesOf('host'), valuesOf('content-length')];
  const {
    ':method': method = '',
    ':path': path,
    ':scheme': scheme,
    ':protocol': protocol,
  } = pseudo;
  if (pseudo[':authority']) hosts.add(pseudo[':authority']);
  const [[host], [length]] = [hosts, lengths];
  const isPlainConnect = method === 'CONNECT' && protocol === undefined;
  const isValid =
    TOKEN.test(method) &&
    (isPlainConnect ? !path && !scheme : scheme && TARGET.test(path ?? '')) &&
    (protocol === undefined || (method === 'CONNECT' && TOKEN.test(protocol))) &&
    host &&
    hosts.size === 1 &&
    (length === undefined || (lengths.size === 1 && /^\d{1,15}$/.test(length)));
  if (!isValid) return undefined;
  pseudo.host = host;
  return { pseudo, length: length === undefined ? undefined : Number(length) };
}
