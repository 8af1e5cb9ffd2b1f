import { existsSync } from 'node:fs';
import path from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { send, startServer } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';

const server = await startServer({ admin: { listen: '127.0.0.1:{$PORT}' } });
afterAll(server.stop);

async function adapt(text, files = {}) {
  await using scratch = await Scratch.create(files);
  const file = path.join(scratch.dir, 'config.ts');
  return await server.host.adapt('typescript', text, file, { allowCode: true });
}

const problemOf = (text, files) =>
  adapt(text, files)
    .then((config) => server.host.inspect(config, () => 'valid'))
    .catch(describeError);

test('a config is computed from its imports, whatever its package.json says', async () => {
  const { json } = await adapt(
    `import { defineConfig, type Config } from 'tsddy/config';
    import { two } from './numbers';
    import one from './one.json' with { type: 'json' };
    export default defineConfig({ workers: one + (await two), admin: undefined } satisfies Config);`,
    {
      'numbers.ts': 'export const two: number = [{ a: [2] }, ...[]][0].a[0];',
      'one.json': '1',
      'package.json': '{"type":"commonjs"}',
    },
  );
  expect(json).toStrictEqual({ workers: 3 });
});

test('a refused value is traced to the line that wrote it, in whichever file', async () => {
  const text = `import { site } from './sites.js';
    export default { apps: { http: { servers: { a: { routes: ['a', 'b'].map(site) } } } } };`;
  const sites = `export const site = (host: string) => ({
    handle: [{ handler: 'static_response', body: host,
      ...(host === 'b' && { headers: { A: [
        'a',
        5,
      ] } }) }],
  });`;
  expect(await problemOf(text, { 'sites.ts': sites })).toMatch(
    /sites\.ts:5: .*\n {2}5 \| 5,\n.*routes\/1\/handle\/0\/headers\/A\/1$/,
  );
});

test.for([
  ['\nconst a = ;', /config\.ts:2: Expression expected/],
  ['\nlet a; let a;', /config\.ts:2: .*already been declared/],
  ['type A = 1;\n\nnull.a;', /config\.ts:3: Cannot read/],
  ["\nimport a from 'absent';", /config\.ts:2: cannot find the module "absent"/],
  ["\nimport { a } from 'tsddy/config';", /config\.ts:2: .*export named 'a'/],
  ['export default {\n apps: () => 1 };', /config\.ts:2: a function is not a value/],
  ['export default {\n apps: new Map() };', /config\.ts:2: a Map is not a value/],
  ['export default {\n workers: Number("x") };', /config\.ts:2: NaN is not a value/],
  ['const a = {};\na.a = a;\nexport default a;', /config\.ts:1: this value contains itself/],
  ['export const config = {};', /config\.ts:1: the default export must be the config/],
  ['process.exit(0);', /config\.ts: it exits/],
])('%j is refused with its place', async ([text, problem]) => {
  expect(await problemOf(text)).toMatch(problem);
});

const trap = `import fs from 'node:fs';
  fs.writeFileSync(${JSON.stringify(`${server.dir}/ran`)}, '');
  export default {};`;

test.for(['/load', '/adapt'])('code that is posted to %s is not run', async (target) => {
  const headers = { 'Content-Type': 'text/typescript', Host: `127.0.0.1:${server.port}` };
  const { status, text } = await send(server.port, target, { method: 'POST', headers, body: trap });
  expect([status, text]).toEqual([400, expect.stringContaining('only from a local file')]);
  expect(existsSync(`${server.dir}/ran`)).toBe(false);
});

test.for([undefined, 'typescript'])(
  'nor is code that is fetched, with the adapter %s',
  async (adapter) => {
    await using origin = await startServer(
      ':{$PORT} {\n header Content-Type text/typescript\n root * {$DIR}\n file_server\n}',
      { files: { 'config.ts': trap } },
    );
    const load = { module: 'http', url: `http://127.0.0.1:${origin.port}/config.ts`, adapter };
    await expect(startServer({ admin: { config: { load } } })).rejects.toThrow(
      'only from a local file',
    );
    expect(existsSync(`${server.dir}/ran`)).toBe(false);
  },
);
