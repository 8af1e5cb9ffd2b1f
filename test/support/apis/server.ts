import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { peer } from '../peer.ts';

/**
 * Serves a stand-in for a hosted API at `url`. `answer({ method, path, query, headers, body, url })`
 * gives `[status, body, headers]`, where a body that is no string goes out as JSON. Answers that a
 * test pushes onto `interruptions` go out first, and `requests` lists what came in. A function
 * there is called with the request and a way to carry it out; if it gives nothing, the connection is cut.
 */
export async function serveApi(answer, fields = {}) {
  await using stack = new AsyncDisposableStack();
  const requests = [];
  const interruptions = [];
  const server = http.createServer(async (message, response) => {
    const url = new URL(message.url, `http://${message.headers.host}`);
    const { method, headers } = message;
    const query = Object.fromEntries(url.searchParams);
    const request = { method, path: url.pathname, query, headers, body: await text(message), url };
    requests.push(request);
    const next = interruptions.shift() ?? (() => answer(request));
    const reply = typeof next === 'function' ? await next(request, () => answer(request)) : next;
    if (!reply) return void message.socket.resetAndDestroy();
    const [status, body, extra] = reply;
    response.writeHead(status, extra).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  stack.defer(() => server.close().closeAllConnections());
  return peer(stack, {
    url: `http://127.0.0.1:${server.address().port}`,
    requests,
    interruptions,
    ...fields,
  });
}

/** The text of a TXT value, which these APIs take only in quoted parts of up to 255 bytes. */
export function textOf(value) {
  const parts = value.match(/"(?:[^"\\]|\\.)*"/g) ?? [];
  const texts = parts.map((part) => part.slice(1, -1).replace(/\\(["\\])/g, '$1'));
  return parts.join(' ') === value && texts.every((each) => each.length <= 255)
    ? texts.join('')
    : undefined;
}

/** A record of a memory zone for a value of such an API, which `value` keeps as it was given. */
export const recordOf = (name, type, value, ttl) => ({
  name,
  type,
  ttl,
  value,
  data: type === 'TXT' ? textOf(value) : value,
});

/** The records of a memory zone, by name and type. */
export const setsOf = (zone) => [
  ...Map.groupBy(zone.records, ({ name, type }) => `${name} ${type}`).values(),
];
