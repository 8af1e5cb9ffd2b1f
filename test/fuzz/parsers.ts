// Gives the same bytes to our HTTP/1.1 engine and to node:http, without sockets, and compares.
import assert from 'node:assert/strict';
import http from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { Http1Connection } from '../../modules/http/engines/h1/connection.ts';
import { bytesFromText, HeaderMap } from '../../sdk/index.ts';
import { streams } from './requests.ts';

/**
 * What we accept and node:http refuses: the reason that its parser gives, and what the bytes must
 * have for that reason to count. None leaves a doubt where the request ends, and Caddy serves all but
 * the blanks before a chunk extension, which RFC 9112 allows.
 */
const ONLY_OURS = {
  'any token is a method': [/method/, /./],
  'the form of a target is for the server to check': [/in url/, /./],
  'HTTP/1.2 and later are read as 1.1': [/^Invalid HTTP version/, / HTTP\/1\.[2-9]/],
  'a line of the head may end in a bare line feed': [/CR|^Invalid header/, /[^\r]\n/],
  'a header may be folded': [/whitespace|^Invalid header/, /\n[ \t]/],
  'one length may be given twice': [
    /^Duplicate Content-Length/,
    /content-length:[ \t]*(\d+)[^]*\1/i,
  ],
  'blanks may follow a length, a coding or a chunk size': [
    /Content-Length|chunk size|Transfer-Encoding/,
    /[\da-f][ \t]+(;|\r?\n)/i,
  ],
  'a chunk extension is skipped, and only its quotes must match': [/chunk ext/, /;/],
  'a trailer named like a framing header frames nothing': [
    /Content-Length|Transfer-Encoding/,
    /\n0+\b.*\r\n(.+\r\n)*(content-length|transfer-encoding):/i,
  ],
};

function fakeSocket() {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  return Object.assign(socket, { destroySoon: () => socket.destroy() }).on('error', () => {});
}

/** Pushes the pieces one after the other, and returns when the reader has come to rest. */
async function feed(socket, pieces, seen) {
  for (const piece of pieces) socket.push(Buffer.from(piece, 'latin1'));
  for (let quiet = 0, count = -1; quiet < 4 && !socket.destroyed; count = seen.length) {
    await setImmediate();
    quiet = count === seen.length ? quiet + 1 : 0;
  }
  socket.destroy();
}

/** Header lines. Our engine takes the zeros off a length, which a back end might read as octal. */
const listed = (wire) =>
  Array.from({ length: wire.length / 2 }, (_, i) =>
    `${wire[2 * i]}: ${wire[2 * i + 1]}`.replace(/^content-length: 0*(?=\d)/i, 'Content-Length: '),
  );

/** The whole requests that our engine reads from these pieces. */
export async function readByUs(pieces) {
  const seen = [];
  const socket = fakeSocket();
  function request({ method, uri, host, protocol, headers, hasBody }, wire) {
    const each = {
      method,
      uri,
      host: bytesFromText(host),
      protocol,
      headers: listed(headers.toWire()),
      body: '',
    };
    function end(trailers) {
      seen.push({ ...each, trailers: listed(trailers?.toWire() ?? []) });
      wire.head(204, new HeaderMap(), 'none');
      wire.end();
    }
    const data = (chunk) => Boolean((each.body += chunk.toString('latin1')));
    return { data, end, answer: () => hasBody || end(), fail() {}, closed() {} };
  }
  const service = {
    headerBytes: 10_000,
    headerTimeout: Infinity,
    connect: () => ({ request, closed() {} }),
  };
  new Http1Connection({ socket }, service).start();
  await feed(socket, pieces, seen);
  return seen;
}

/** What is left of `text` after our engine has read `count` requests, up to the end of the next. */
export async function requestAt(text, count) {
  async function endOf(wanted) {
    let [low, high] = [0, text.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((await readByUs([text.slice(0, middle)])).length >= wanted) high = middle;
      else low = middle + 1;
    }
    return low;
  }
  return text.slice(await endOf(count), await endOf(count + 1));
}

/** The whole requests that node:http reads, and why it then stopped, if it refused one. */
async function readByNode(text) {
  const seen = [];
  const socket = fakeSocket();
  let refusal;
  const server = http.createServer({ requireHostHeader: false }, (message, response) => {
    const { method, url: uri, httpVersion, rawHeaders, headers } = message;
    const others = listed(rawHeaders).filter((line) => !/^(host|transfer-encoding):/i.test(line));
    const each = {
      method,
      uri,
      host: headers.host ?? '',
      protocol: `HTTP/${httpVersion}`,
      body: '',
    };
    message.on('data', (chunk) => (each.body += chunk.toString('latin1'))).on('error', () => {});
    message.on('end', () => {
      seen.push({ ...each, headers: others, trailers: listed(message.rawTrailers) });
      response.writeHead(204).end();
    });
  });
  server.on('clientError', ({ reason }) => (refusal ??= reason)).emit('connection', socket);
  await feed(socket, [text], seen);
  return { seen, refusal };
}

/** Throws unless the readers agree on `text`. Returns how many requests both accept, and our extra kind. */
async function compare(text) {
  const ours = await readByUs([text]);
  const { seen: theirs, refusal } = await readByNode(text);
  const shared = Math.min(ours.length, theirs.length);
  assert.deepEqual(ours.slice(0, shared), theirs.slice(0, shared));
  if (ours.length === shared) return { shared };
  const request = await requestAt(text, shared);
  const fits = ([, [reason, sign]]) => reason.test(refusal) && sign.test(request);
  const [kind] = Object.entries(ONLY_OURS).find(fits) ?? [];
  assert(kind, `only we accept request ${shared + 1}; node:http says: ${refusal}`);
  return { shared, kind };
}

/** Runs the comparison with node:http. Returns a count of the requests by outcome. */
export async function againstNode(parameters) {
  const counts = { 'both accept': 0 };
  const property = fc.asyncProperty(streams, async (text) => {
    const { shared, kind } = await compare(text);
    counts['both accept'] += shared;
    if (kind) counts[kind] = (counts[kind] ?? 0) + 1;
  });
  await fc.assert(property, parameters);
  return counts;
}

/** Checks that a stream is read alike when it is split at any byte, or at all of them. */
export function acrossSplits(parameters) {
  const property = fc.asyncProperty(streams, async (text) => {
    const whole = await readByUs([text]);
    const splits = [...text].slice(1).map((_, at) => [text.slice(0, at + 1), text.slice(at + 1)]);
    for (const seen of await Promise.all([[...text], ...splits].map(readByUs))) {
      assert.deepEqual(seen, whole);
    }
  });
  return fc.assert(property, parameters);
}
