import { readdirSync } from 'node:fs';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { freePort, send } from '../../test/kit/index.ts';
import { Scratch } from '../../test/kit/scratch.ts';
import { serve } from './index.ts';

const scratch = await Scratch.create();
afterAll(() => scratch[Symbol.asyncDispose]());
afterEach(() => vi.unstubAllEnvs());

const port = await freePort();
const site = (lines, workers = 1) =>
  `{\n\tworkers ${workers}\n\tdefault_bind 127.0.0.1\n\tlog {\n\t\toutput discard\n\t}\n}\n\n:${port} {\n\t${lines}\n}\n`;

test('a program serves on workers, reloads and stops, and leaves nothing of the command', async () => {
  vi.stubEnv('XDG_CONFIG_HOME', scratch.dir);
  const admin = await freePort();
  vi.stubEnv('TSDDY_ADMIN', `127.0.0.1:${admin}`);
  const plugins = [new URL('../../test/kit/fixtures/thread.ts', import.meta.url)];
  await using server = await serve(site('thread'), {
    plugins,
    dataDirectory: `${scratch.dir}/data`,
  });
  expect((await send(port, '/')).text).toBe('1');
  await expect(send(admin, '/config/')).rejects.toThrow('ECONNREFUSED');

  await expect(server.reload(site('thraed'))).rejects.toMatchObject({
    stack: expect.stringContaining('Caddyfile:10: unknown directive "thraed"'),
  });
  await server.reload(site('respond new'));
  expect((await send(port, '/')).text).toBe('new');

  await server.stop();
  await expect(send(port, '/')).rejects.toThrow('ECONNREFUSED');
  expect(readdirSync(scratch.dir).filter((name) => name !== 'data')).toEqual([]);
});

test.for([
  [{}, ['./absent.ts'], 'cannot import the plugin absent.ts'],
  [{}, [{}], 'plugin-1 is not a tsddy plugin'],
  [undefined, [], 'a config is the text of a Caddyfile, or a plain object'],
])('serve refuses the config %j with the plugins %j', async ([config, plugins, message]) => {
  await expect(serve(config, { plugins })).rejects.toThrow(message);
});
