import { once } from 'node:events';
import http from 'node:http';
import { expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';

/** A server of configs. `answer` gives `[status, content type, body]`. */
async function source(answer) {
  const server = http.createServer((request, response) => {
    const [status, type, body] = answer(request);
    response.writeHead(status, { 'Content-Type': type }).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(server, { url: `http://127.0.0.1:${server.address().port}/config` });
}

const pulling = (load, more?) => ({
  admin: { disabled: true, config: { load: { module: 'http', ...load }, ...more } },
});

test('a fetched config, adapted by its Content-Type, replaces the one that asked', async () => {
  const seen = [];
  await using configs = await source(({ method, headers }) => {
    seen.push([method, headers['x-token']]);
    return [seen.length === 1 ? 503 : 200, 'application/yaml', 'admin: {disabled: true}'];
  });
  const load = { url: configs.url, method: 'POST', header: { 'X-Token': ['t'] } };
  await using server = await startServer(pulling(load));
  await expect.poll(() => server.host.current().json).toEqual({ admin: { disabled: true } });
  expect(seen).toEqual([
    ['POST', 't'],
    ['POST', 't'],
  ]);
});

test('with a delay it goes on fetching, also after a bad config', async () => {
  let fetches = 0;
  const config = () => pulling({ url: configs.url, adapter: 'json' }, { load_delay: '5ms' });
  await using configs = await source(() => {
    const next = ++fetches === 2 ? { bad: true } : { ...config(), '@id': Math.min(fetches, 4) };
    return [200, 'text/plain', JSON.stringify(next)];
  });
  await using server = await startServer(config());
  await expect.poll(() => server.host.current().json['@id']).toBe(4);
  expect(server.logs.filter(({ level }) => level === 'error')).toMatchObject([
    { fields: { error: expect.stringContaining('unknown field "bad"') } },
  ]);
});

test('without a delay, a failed fetch or one that would fetch again refuses the config', async () => {
  await using configs = await source(({ url }) => [
    url.includes('secret') ? 404 : 200,
    'application/json',
    JSON.stringify(pulling({ url: configs.url })),
  ]);
  await expect(startServer(pulling({ url: `${configs.url}?secret` }))).rejects.toThrow(
    `cannot fetch ${configs.url}: the server answered 404`,
  );
  await expect(startServer(pulling({ url: configs.url }))).rejects.toThrow('positive load_delay');
});
