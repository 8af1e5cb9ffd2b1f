import { expect, test } from 'vitest';
import { startServer } from '../test/kit/index.ts';

const CONFIG = ':{$PORT} {\nbroadcast\n}';
const plugins = [new URL('fixtures/broadcast.ts', import.meta.url)];

test('workers get the latest value, also over a reload and when they start late', async () => {
  await using server = await startServer(CONFIG, { plugins, workers: 1 });
  const seen = async () => {
    const replies = await Promise.all(Array.from({ length: 8 }, () => server.send('/')));
    return [...new Set(replies.map(({ text }) => text))];
  };
  expect(await seen()).toEqual(['none']);
  await server.send('/first', { method: 'POST' });
  await expect.poll(seen).toEqual(['/first']);
  await server.reload(`{\nworkers 2\n}\n${CONFIG}`);
  expect(await seen()).toEqual(['/first']);
  await server.send('/second', { method: 'POST' });
  await expect.poll(seen).toEqual(['/second']);
  expect(server.logs.filter(({ level }) => level === 'error')).toEqual([]);
});
