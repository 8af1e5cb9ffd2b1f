import { fieldLines } from '../../../../../../../sdk/http1/index.ts';
import type { Call } from '../connection.ts';

const REQUEST_LINE = /^[!#$%&'*+.^_`|~\w-]+ [!-~\x80-\xff]+$/;
const HOST = /^[\t -~\x80-\xff]*$/;
/** Some servers refuse these without a length, even when there is no body. */
const USUALLY_WITH_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** The head of a request, one byte in each character. Throws if HTTP/1.1 cannot carry it. */
export function requestHead({ request, uri }: Call, keepsAlive: boolean): string {
  const { target, host, headers, body, upgrade } = request;
  const line = `${target.method} ${uri}`;
  if (!REQUEST_LINE.test(line)) throw new Error(`${JSON.stringify(line)} is not a valid request`);
  if (!HOST.test(host)) throw new Error(`${JSON.stringify(host)} is not a valid host`);
  headers.delete('transfer-encoding');
  if (!body) headers.delete('content-length');
  if (upgrade) {
    headers.set('Connection', 'Upgrade');
    headers.set('Upgrade', upgrade);
  } else if (!keepsAlive) headers.set('Connection', 'close');

  let head = `${line} HTTP/1.1\r\nHost: ${host}\r\n${fieldLines(headers)}`;
  if (body && !headers.has('content-length')) head += 'Transfer-Encoding: chunked\r\n';
  if (!body && USUALLY_WITH_BODY.has(target.method)) head += 'Content-Length: 0\r\n';
  return `${head}\r\n`;
}
