// A QUIC client and an HTTP/3 client on our own transport, for what no installed client can be made
// to do. What they share with the server is tested against ngtcp2 and Chromium in test/e2e.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { Readable, Writable, Duplex } from 'node:stream';
import { Frame, frameHeader, frameOf, FrameReader } from '../../modules/http/engines/h3/frames.ts';
import { decodeFields, encodeFields } from '../../modules/http/engines/h3/qpack.ts';
import { Account } from '../../modules/http/engines/h3/quic/buffers.ts';
import { Connection } from '../../modules/http/engines/h3/quic/connection.ts';
import { ffi, openssl, ownLibrary, takes } from '../../modules/http/engines/h3/quic/openssl.ts';
import { readHeader } from '../../modules/http/engines/h3/quic/packets.ts';
import { TlsSession, useKeyPair } from '../../modules/http/engines/h3/quic/tls.ts';
import { Reader } from '../../modules/http/engines/h3/wire.ts';

const ofClients = ownLibrary.getFunctions({
  SSL_set_connect_state: takes('void', 'pointer'),
  SSL_set_alpn_protos: takes('int32', 'pointer', 'pointer', 'int32'),
});
const [SET_SERVER_NAME, ASK_FOR_STAPLE, GET_STAPLE, OLDEST_VERSION] = [55, 65, 70, 123];
const NOTHING = Buffer.alloc(0);
const ignore = () => {};
const newId = () => randomBytes(8).toString('latin1');

function newSsl({ serverName = 'localhost', alpn = 'h3', cert, key }) {
  const context = openssl.SSL_CTX_new(openssl.TLS_method());
  openssl.SSL_CTX_ctrl(context, OLDEST_VERSION, 0x0304n, null);
  if (cert) useKeyPair(context, { chain: cert, key });
  const ssl = openssl.SSL_new(context);
  openssl.SSL_CTX_free(context);
  ofClients.SSL_set_connect_state(ssl);
  ofClients.SSL_set_alpn_protos(ssl, String.fromCharCode(alpn.length) + alpn, alpn.length + 1);
  if (serverName) openssl.SSL_ctrl(ssl, SET_SERVER_NAME, 0n, serverName);
  openssl.SSL_ctrl(ssl, ASK_FOR_STAPLE, 1n, null);
  return ssl;
}

/**
 * Connects at once. It sends with `send(datagram)`, and is given datagrams with `receive`. It trusts
 * any server. `closed` resolves to the fault, and `farewell` is the frame that the server closed with.
 */
export function quicClient(send, events = {}, options = {}) {
  const [opened, closed] = [Promise.withResolvers(), Promise.withResolvers()];
  const route = { remoteAddress: 'server', remotePort: 443, localAddress: '' };
  const resetTokens = new Set();
  const client = { opened: opened.promise, closed: closed.promise, retries: 0, receive };
  let isAwake = false;
  opened.promise.catch(ignore);

  const host = {
    account: new Account(Infinity),
    socket: {
      forbidsFragments: true,
      send(_, bytes, end, size) {
        for (let at = 0; at < end; at += size)
          send(Buffer.from(bytes.subarray(at, Math.min(at + size, end))));
      },
    },
    issue: () => ({ id: newId(), resetToken: newId() + newId() }),
    watchForReset: (token) => (resetTokens.add(token), () => resetTokens.delete(token)),
    withdraw: ignore,
    forget: ignore,
    report: (error) => void Promise.reject(error),
    wake() {
      if (!isAwake) setImmediate(() => ((isAwake = false), client.connection.flush()));
      isAwake = true;
    },
  };
  const ownId = host.issue();

  function begin(initialId, beforeRetry) {
    const opening = { isServer: false, route, ownId, peerId: initialId, initialId, beforeRetry };
    const connection = (client.connection = new Connection(host, opening));
    const ssl = newSsl(options);
    const session = new TlsSession(ssl, connection);
    // A server that may send no more waits for this.
    const prodding = setInterval(() => connection.ping(), 1000);
    const handshaker = {
      free: () => (clearInterval(prodding), session.free()),
      receive(level, bytes) {
        if (connection.state !== 'handshaking' || !session.advance(level, bytes)) return;
        const staple = new BigUint64Array(1);
        const size = openssl.SSL_ctrl(ssl, GET_STAPLE, 0n, staple);
        if (size > 0) client.staple = ffi.toBuffer(staple[0], size, true);
        handshaker.free();
        connection.open();
        opened.resolve();
      },
    };
    connection.handshaker = handshaker;
    connection.events = {
      ...Object.fromEntries(
        ['opened', 'data', 'sent', 'reset', 'stopped'].map((name) => [name, ignore]),
      ),
      ...events,
      closed(fault, farewell) {
        if (client.connection !== connection) return;
        client.farewell = farewell;
        opened.reject(new Error(fault));
        closed.resolve(fault);
        events.closed?.(fault);
      },
    };
    connection.attempt(() => handshaker.receive(0, NOTHING));
  }

  function receive(datagram) {
    const { connection } = client;
    const header = readHeader(datagram, 0, datagram.length);
    if (resetTokens.has(datagram.subarray(-16).toString('latin1'))) return connection.drop('reset');
    if (header?.type !== 'retry')
      return header && connection.receive(datagram, header, datagram.length, route);
    if (client.retries++ > 0 || connection.hasHeard) return;
    begin(header.source, { id: '', token: header.token });
    connection.drop();
  }

  begin(newId());
  return client;
}

/** A `quicClient` on a UDP socket of its own. Disposing of it closes both. */
export function dialQuic(port, events, options = {}) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 22 }).on('error', ignore);
  socket.connectSync(port, options.host ?? '127.0.0.1');
  const client = quicClient((datagram) => socket.send(datagram), events, options);
  socket.on('message', client.receive);
  void client.closed.then(() => setImmediate(() => socket.close()));
  return Object.assign(client, { [Symbol.dispose]: () => client.connection.close(0x100, '') });
}

const frameWith = (type, bytes) => Buffer.concat([frameHeader(type, bytes.length), bytes]);
export const dataFrame = (bytes) => frameWith(Frame.data, Buffer.from(bytes));
/** Takes an object, or a list of names and values in turn. */
export function headersFrame(headers) {
  const flatten = ([name, values]) =>
    [values].flat().flatMap((value) => [name.toLowerCase(), String(value)]);
  const fields = Array.isArray(headers) ? headers : Object.entries(headers).flatMap(flatten);
  return frameWith(Frame.headers, encodeFields(fields));
}

/** One request stream: `body` takes what is sent, and the rest is as in `engines.ts`. */
function exchangeOn(quic, id, fields) {
  const head = Promise.withResolvers();
  const state = {
    informed: [],
    trailers: {},
    unsent: 0,
    unread: 0,
    onSent: ignore,
    last: undefined,
  };
  const credit = () => (quic.consume(id, state.unread), (state.unread = 0));
  const write = (bytes, isLast) => ((state.unsent += bytes.length), quic.write(id, bytes, isLast));
  const stream = new Readable({ read: credit }).on('error', ignore);
  const body = new Writable({
    write: (chunk, _, done) => (write(dataFrame(chunk), false), (state.onSent = done)),
    final: (done) => (write(state.last ? headersFrame(state.last) : NOTHING, true), done()),
  }).on('error', ignore);
  let [hasHead, hasRoom] = [false, true];
  const frames = new FrameReader({
    begin: (type) => (type === Frame.data ? 'parts' : 'whole'),
    payload(type, bytes) {
      if (type === Frame.data) return void (hasRoom = stream.push(Buffer.from(bytes)));
      const pairs = decodeFields(bytes, Infinity);
      const headers = Object.fromEntries(
        pairs.flatMap((name, i) => (i % 2 ? [] : [[name, pairs[i + 1]]])),
      );
      const status = Number(headers[':status']);
      if (hasHead) return void (state.trailers = headers);
      if (status < 200) return void state.informed.push({ status, headers });
      hasHead = true;
      const isTunnel = fields[':protocol'] && status === 200;
      const both = isTunnel && Duplex.from({ readable: stream, writable: body });
      head.resolve({
        status: isTunnel ? 101 : status,
        headers,
        stream: both || stream,
        trailers: () => state.trailers,
      });
    },
  });
  const fail = (why) => {
    const error = new Error(`aborted: ${why}`);
    head.reject(error);
    stream.destroy(error);
    body.destroy(error);
  };
  const cancel = () => (quic.reset(id, 0x10c), quic.release(id, 0x10c));
  write(headersFrame(fields), false);
  return {
    body,
    head: head.promise,
    informed: state.informed,
    end: (trailers) => ((state.last = trailers), body.end()),
    cancel,
    fail,
    events: {
      data(bytes, isLast) {
        frames.read(new Reader(bytes));
        state.unread += bytes.length;
        if (hasRoom) credit();
        if (isLast) stream.push(null);
      },
      sent(length) {
        if ((state.unsent -= length) > 0) return;
        queueMicrotask(state.onSent);
        state.onSent = ignore;
      },
      reset: (code) => fail(`0x${code.toString(16)}`),
      stopped: () => body.destroy(),
    },
  };
}

/** `open(fields)` starts a request. `goAway` resolves to the first stream that will not be served. */
export function http3Client(port, options) {
  const exchanges = new Map();
  const goAway = Promise.withResolvers();
  const control = new FrameReader({
    begin: () => 'whole',
    payload: (type, bytes) => type === Frame.goAway && goAway.resolve(new Reader(bytes).varint()),
  });
  let [nextId, controlBytes] = [0, 0];
  const over = (id) => {
    exchanges.delete(id);
    setImmediate(() => client.connection.release(id, 0x100));
  };
  const client = dialQuic(
    port,
    {
      data(id, bytes, isLast) {
        if (id === 3) return control.read(new Reader(bytes, controlBytes++ === 0 ? 1 : 0));
        exchanges.get(id)?.events.data(bytes, isLast);
        if (isLast) over(id);
      },
      sent: (id, length) => exchanges.get(id)?.events.sent(length),
      reset: (id, code) => (exchanges.get(id)?.events.reset(code), over(id)),
      stopped: (id) => exchanges.get(id)?.events.stopped(),
      closed: (fault) => exchanges.forEach((each) => each.fail(fault ?? 'closed')),
    },
    options,
  );
  const ready = client.opened.then(() => {
    client.connection.write(2, Buffer.concat([Buffer.of(0), frameOf(Frame.settings)]), false);
  });
  ready.catch(ignore);
  function open(fields) {
    const id = (nextId += 4) - 4;
    const exchange = exchangeOn(client.connection, id, fields);
    exchanges.set(id, exchange);
    if (client.connection.state === 'closed') exchange.fail('closed');
    return { ...exchange, cancel: () => (exchange.cancel(), exchanges.delete(id)) };
  }
  return Object.assign(client, { ready, open, goAway: goAway.promise });
}
