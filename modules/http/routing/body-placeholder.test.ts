import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { backend } from '../../../test/support/backends.ts';
import { dial } from '../../../test/support/sites.ts';

let peer, server;
beforeAll(async () => {
  // It answers at the first byte, which it gets only if the body is streamed.
  peer = await backend((request, response) => request.once('data', () => response.end('streamed')));
  server = await startServer(`http://hook.test:{$PORT} {
    @ping {
      expression {http.request.body} == "ping"
      path /match
    }
    respond @ping pong
    respond /echo {http.request.body}
    handle /limited {
      request_body {
        max_size 2
      }
      respond {http.request.body}
    }
    reverse_proxy ${peer.address}
  }
  http://other.test:{$PORT} {
    reverse_proxy ${peer.address}
  }`);
});
afterAll(() => Promise.all([server, peer].map((each) => each[Symbol.asyncDispose]())));

const post = (path, body) =>
  server.send(path, { method: 'POST', body, headers: { host: 'hook.test' } });

test('a handler and a matcher that mention the body get it, and later ones still do', async () => {
  expect((await post('/echo', 'hi')).text).toBe('hi');
  expect((await post('/match', 'ping')).text).toBe('pong');
  expect((await post('/match', 'else')).text).toBe('streamed');
});

test('a limit that comes before the mention applies', async () => {
  expect((await post('/limited', 'long')).status).toBe(413);
});

test.for(['hook.test', 'other.test'])('an upload to another route of %s streams', async (host) => {
  using wire = await dial(server.port);
  wire.write(`PUT /file HTTP/1.1\r\nHost: ${host}\r\nContent-Length: 20000000\r\n\r\nstart`);
  await expect.poll(() => wire.received).toMatch(/streamed$/);
});
