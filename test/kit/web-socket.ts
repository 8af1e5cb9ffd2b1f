import { once } from 'node:events';
import http from 'node:http';
import type { HandlerReply, TestRequest } from './handler.ts';

/** Options of `TestHandler.webSocket`. */
export interface TestWebSocketOptions extends Pick<
  TestRequest,
  'headers' | 'remoteAddress' | 'next'
> {
  readonly protocols?: readonly string[];
}

/** Node's WebSocket needs a socket, so a port on loopback stands between it and the handler for a moment. */
export async function openWebSocket(
  send: (request: TestRequest) => Promise<HandlerReply>,
  { protocols = [], ...request }: TestWebSocketOptions,
): Promise<WebSocket> {
  await using stack = new AsyncDisposableStack();
  const server = http.createServer().listen(0, '127.0.0.1');
  stack.defer(() => void server.close());
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${Object(server.address()).port}`, [...protocols]);
  const opened = new Promise<boolean>((resolve) => {
    client.addEventListener('open', () => resolve(true));
    client.addEventListener('error', () => resolve(false));
  });

  const [{ headers: offered }, socket] = await once(server, 'upgrade');
  const handshake = Object.entries<string>(offered).filter(([name]) =>
    name.startsWith('sec-websocket-'),
  );
  socket.on('error', () => socket.destroy());
  const headers = { ...Object.fromEntries(handshake), ...request.headers };
  const reply = await send({ ...request, headers, upgrade: 'websocket' }).catch((error) => {
    socket.destroy();
    throw error;
  });
  const { stream, status, error } = reply;
  if (!stream) {
    socket.destroy();
    throw new Error(`the handler answered ${status}, and did not upgrade`, { cause: error });
  }
  const agreed = new Map([
    ['connection', 'Upgrade'],
    ['upgrade', 'websocket'],
  ]);
  for (const [name, value] of reply.headers) agreed.set(name.toLowerCase(), value);
  const lines = [...agreed].map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`);
  socket
    .on('close', () => stream.destroy())
    .pipe(stream)
    .pipe(socket);
  stream.on('close', () => socket.destroySoon());
  if (!(await opened))
    throw new Error('the handler upgraded, but not with a valid WebSocket handshake');
  return client;
}
