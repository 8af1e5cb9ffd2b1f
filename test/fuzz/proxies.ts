// Sends the same bytes through real proxies, and looks at what their back end gets.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import fc from 'fast-check';
import { peer } from '../support/peer.ts';
import { CONFINED, workspace } from '../support/program.ts';
import { dial } from '../support/sites.ts';
import { readByUs, requestAt } from './parsers.ts';
import { streams } from './requests.ts';

/** A reader that waits for more bytes never closes. After this long it is taken to have done. */
const QUIET_MS = 300;
const AT_ONCE = 25;

/** Where tsddy refuses what Caddy serves: what the request must have for that. */
const STRICTER = {
  'a length beside chunks': /^(?=[^]*\ncontent-length:)(?=[^]*\ntransfer-encoding:)/i,
  'a coding on HTTP/1.0': /^\s*.* HTTP\/1\.0\r?\n[^]*transfer-encoding:/i,
  'a bare line feed at a framing header or among chunks':
    /^(?=[^]*(content-length|transfer-encoding))[^]*[^\r]\n/i,
  'a folded framing header':
    /(content-length|transfer-encoding):.*\r?\n[ \t]|\n[ \t]+(content-length|transfer-encoding)/i,
  'an open quote or a control character in a chunk extension':
    /\n[\da-f]+;[^\n]*["\0-\x08\x0b-\x1f\x7f][^\n]*\r\n/i,
  'a space before the colon of a trailer': /\n0+\b.*\r\n(.+\r\n)*[^:\r\n]* [^:\r\n]*:/,
  'an empty Host, after whose 400 Caddy reads on': /\nhost:[ \t]*\r?\n/i,
  'a target that is no path or URL': /^\s*\S+ (\*|[a-z][\w+.-]*:(?!\/))/i,
};
/** tsddy also reads no further request after one with mixed line ends in its head. */
const MIXED_ENDS = /^(?=[^]*\r\n)[^]*[^\r]\n/;

/** Where tsddy serves what Caddy refuses. RFC 9112 allows the first two. */
const LAXER = {
  'blank lines before a request': /^[\r\n]/,
  'blanks before a chunk extension': /\n[\da-f]+[ \t]+;/i,
  'a folded line that is blank adds no space': /\n[ \t]+\r?\n/,
  'a URL as the target stands in for Host, and is checked like it': /^\S+ [a-z][\w+.-]*:\/\//i,
};

/** The method travels in a header, and the target not at all, as the back end refuses some of them. */
const caddyfile = (backend) => `{\n${CONFINED}\nadmin off\nskip_install_trust\n}\n:{$PORT} {
vars /last last yes
method POST
rewrite * /?
reverse_proxy 127.0.0.1:${backend} {
header_up Via-Client {remote_port}
header_up Via-Method {http.request.orig_method}
header_up Via-Last {vars.last}
}\n}`;

/** Starts `program` as a proxy. `pass` gives the whole requests that its back end got for some bytes. */
export async function startProxy(program) {
  await using stack = new AsyncDisposableStack();
  const byClient = new Map();
  /** Requests that the proxy has not marked, and so never saw as requests. */
  const smuggled = [];
  const backend = http.createServer({ insecureHTTPParser: true }, (message, response) => {
    const { 'via-client': client, 'via-method': method, 'via-last': last, x } = message.headers;
    if (!client) smuggled.push(message.url);
    let body = '';
    message
      .setEncoding('latin1')
      .on('data', (text) => (body += text))
      .on('error', () => {});
    message.on('end', () => {
      byClient
        .get(Number(client))
        ?.push({ method, body, x: x?.replace(/ +/g, ' '), isLast: last === 'yes' });
      response.end();
    });
  });
  stack.defer(() => backend.close().closeAllConnections());
  await once(backend.listen(0, '127.0.0.1'), 'listening');
  const files = { Caddyfile: caddyfile(backend.address().port) };
  const space = stack.use(await workspace(files, { program }));
  await space.serve();

  async function pass(text, patience = QUIET_MS) {
    using wire = await dial(space.port);
    const seen = [];
    byClient.set(wire.socket.localPort, seen);
    wire.socket.setTimeout(patience, () => wire.socket.destroy()).write(text, 'latin1');
    await wire.closed;
    return seen;
  }
  return peer(stack, { pass, smuggled });
}

/** Checks streams in batches, since most of the time goes into waiting. */
async function inBatches({ seed, numRuns }, check) {
  const texts = fc.sample(streams, { seed, numRuns });
  const worker = async () => {
    for (let text; (text = texts.pop()) !== undefined;) {
      await check(text).catch((cause) => {
        texts.length = 0;
        throw new Error(`${cause.message}\nfor ${JSON.stringify(text)}`, { cause });
      });
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

/** Checks that the back end gets only requests that our parser has read. Returns how many it got. */
export async function throughProxy(proxy, parameters) {
  let count = 0;
  await inBatches(parameters, async (text) => {
    const read = await readByUs([text]);
    const seen = await proxy.pass(text);
    const essence = (requests) => requests.map(({ method, body }) => ({ method, body }));
    assert.deepEqual(proxy.smuggled, []);
    assert.deepEqual(essence(seen), essence(read.slice(0, seen.length)));
    count += seen.length;
  });
  return count;
}

/** Why only one of the proxies has passed on the request after the first `count`, if that is known. */
async function kindOf(text, count, isOurs) {
  const request = await requestAt(text, count);
  if (!isOurs && count > 0 && MIXED_ENDS.test(await requestAt(text, count - 1))) {
    return 'a request after mixed line ends';
  }
  if (isOurs && count > 0 && /HTTP\/1\.0[^]*keep-alive/.test(await requestAt(text, count - 1))) {
    return 'a request after keep-alive in a second Connection header';
  }
  const kinds = isOurs ? LAXER : STRICTER;
  return Object.keys(kinds).find((each) => kinds[each].test(request));
}

/** Compares what two proxies pass on. Returns a count of the requests by outcome. */
export async function againstCaddy(tsddy, caddy, parameters) {
  const counts = { 'both accept': 0 };
  async function compare(text, patience) {
    const [ours, theirs] = await Promise.all(
      [tsddy, caddy].map((each) => each.pass(text, patience)),
    );
    const shared = Math.min(ours.length, theirs.length);
    assert.deepEqual(ours.slice(0, shared), theirs.slice(0, shared));
    const kind =
      ours.length !== theirs.length && (await kindOf(text, shared, ours.length > shared));
    assert(
      kind !== undefined,
      `tsddy passes on ${ours.length} requests, and Caddy ${theirs.length}`,
    );
    counts['both accept'] += shared;
    if (kind) counts[kind] = (counts[kind] ?? 0) + 1;
  }
  // On a busy machine, a proxy may only have been slow.
  await inBatches(parameters, (text) => compare(text).catch(() => compare(text, 10 * QUIET_MS)));
  return counts;
}
