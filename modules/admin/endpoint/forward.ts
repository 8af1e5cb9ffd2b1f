import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import {
  HttpError,
  type AdminRequest,
  type AdminResponse,
  type NetworkAddress,
} from '../../../sdk/index.ts';

const OF_CONNECTION = ['connection', 'expect', 'keep-alive', 'transfer-encoding'];

const endToEnd = ({ headers }: IncomingMessage) =>
  Object.fromEntries(
    Object.entries(headers)
      .filter(([name]) => !OF_CONNECTION.includes(name))
      .map(([name, value]) => [name, String(value)]),
  );

/**
 * Sends a request to the address that it came to, where after an upgrade the new process accepts.
 * That one checks it again, so it goes with the client's own headers.
 */
export async function forward(
  original: IncomingMessage,
  { body, signal }: AdminRequest,
  address: NetworkAddress | undefined,
): Promise<AdminResponse> {
  const { localAddress: host, localPort: port } = original.socket;
  const socketPath = address?.network === 'unix' ? address.host.replace(/^@/, '\0') : undefined;
  if (!address || !(port || socketPath)) {
    throw new HttpError(503, 'an upgrade has moved the server; send this on a new connection');
  }
  const { method, url: path } = original;
  const headers = { ...endToEnd(original), 'content-length': body.length };
  const { request } = await import('node:http');
  const sent = request({ host, port, socketPath, method, path, headers, signal, agent: false });
  const [answer] = await once(sent.on('error', () => undefined).end(body), 'response');
  return { status: answer.statusCode, headers: endToEnd(answer), body: answer };
}
