// Clients that misbehave, one of each kind: `node bad-clients.ts PORTS SECONDS PATTERN`. They have a process
// of their own, so that their work is not in the good clients' times. Each begins anew every 20 s.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { http3Client, quicClient } from '../support/quic.ts';

const ROUND_MS = 20_000;
const ports = JSON.parse(process.argv[2]);
const ignore = () => {};
const secure = { host: '127.0.0.1', port: ports.PORT, rejectUnauthorized: false };
const head = (line, ...more) =>
  `${[`${line} HTTP/1.1`, 'Host: localhost', ...more].join('\r\n')}\r\n\r\n`;

function dial(stack, text, socket = tls.connect(secure)) {
  stack.defer(() => socket.destroy());
  socket.on('error', ignore).write(text);
  return socket;
}

function streams(stack, count, headers, settings) {
  const session = http2.connect(`https://127.0.0.1:${ports.PORT}`, { ...secure, settings });
  stack.defer(() => session.on('error', ignore).destroy());
  session.on('error', ignore);
  return Array.from({ length: count }, (_, i) => session.request(headers(i)).on('error', ignore));
}

const KINDS = {
  'a body in chunks of one byte'(stack) {
    const start = head('POST /echo', 'Transfer-Encoding: chunked');
    dial(stack, `${start}${'1\r\nx\r\n'.repeat(1_000_000)}0\r\n\r\n`).resume();
  },
  'HTTP/2 streams that are never read'(stack) {
    streams(stack, 250, () => ({ ':path': '/large.txt' }), { initialWindowSize: 1 });
  },
  async 'HTTP/3 streams that are never read'(stack) {
    const client = stack.use(http3Client(ports.PORT));
    await client.ready;
    const fields = {
      ':method': 'GET',
      ':scheme': 'https',
      ':path': '/large.txt',
      ':authority': 'localhost',
    };
    for (let i = 0; i < 100; i++) client.open(fields).head.catch(ignore);
  },
  async 'QUIC handshakes that are never finished, among noise'(stack) {
    const socket = stack.adopt(createSocket('udp4').on('error', ignore), (each) => each.close());
    const send = (datagram) => socket.send(datagram, ports.PORT, '127.0.0.1');
    for (let i = 0; i < 200; i++) {
      const { connection } = quicClient(send);
      for (let noise = 0; noise < 20; noise++) send(randomBytes(1200));
      await sleep(5);
      connection.drop();
    }
  },
  'downloads that are never read'(stack) {
    for (let i = 0; i < 50; i++)
      dial(stack, head(`GET ${i % 2 ? '/large.txt' : '/app/huge'}`)).pause();
  },
  'listings of a large folder'(stack) {
    for (const stream of streams(stack, 250, () => ({ ':path': '/many/' }))) stream.resume();
  },
  'long host names for the metrics'(stack) {
    const headers = (i) => ({ ':authority': `${Math.random()}.${'a'.repeat(i * 60)}.test` });
    for (const stream of streams(stack, 200, headers)) stream.resume();
  },
  async 'wrong passwords, without waiting'(stack) {
    for (let i = 0; i < 50; i++) {
      const socket = dial(
        stack,
        head('GET /private/', `Authorization: Basic ${btoa(`ann:${Math.random()}`)}`),
      );
      await once(socket, 'secureConnect').then(() => sleep(5), ignore);
      socket.destroy();
    }
  },
  'an upload that goes on after its refusal'(stack) {
    const socket = dial(stack, head('POST /app/digest', 'Content-Length: 50000000')).resume();
    socket.write(Buffer.alloc(50e6));
  },
  'a pipeline that is never read'(stack) {
    dial(stack, head('GET /page.txt').repeat(100_000)).pause();
  },
  'a head that never ends'(stack) {
    dial(stack, `GET / HTTP/1.1\r\nX: ${'x'.repeat(1_000_000)}`);
  },
  'requests to a site whose log has stalled'(stack) {
    const socket = net.connect(ports.PORT_STALLED, '127.0.0.1');
    dial(stack, head(`GET /${'x'.repeat(2000)}`).repeat(2000), socket).resume();
  },
};

const chosen = Object.keys(KINDS)
  .filter((name) => new RegExp(process.argv[4]).test(name))
  .map((name) => KINDS[name]);
const end = Date.now() + Number(process.argv[3]) * 1000;
while (Date.now() < end) {
  using stack = new DisposableStack();
  const round = sleep(Math.min(ROUND_MS, end - Date.now()));
  await Promise.all([round, ...chosen.map((misbehave) => misbehave(stack))]);
}
