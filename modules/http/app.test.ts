import { expect, test } from 'vitest';
import { startServer } from '../../test/kit/index.ts';

const site = (routes, server = {}) => ({
  apps: {
    http: {
      servers: { main: { listen: [':{$PORT}'], protocols: ['h1', 'h2c'], routes, ...server } },
    },
  },
});
const respond = (body, more = {}) => ({ handler: 'static_response', body, ...more });

test.for([false, true])('a route answers, with HTTP/2: %s', async (http2) => {
  await using server = await startServer(site([{ handle: [respond('é {http.request.uri}')] }]));
  const reply = await server.send('/a?b', { http2 });
  expect(reply).toMatchObject({ status: 200, text: 'é /a?b' });
  expect(reply.headers).toMatchObject({ server: 'tsddy', 'content-length': '7' });
});
