import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CONFINED, listening, root, start } from '../support/program.ts';
import { buildSpace, packageIn, run } from '../support/tsbuild.ts';

const HELLO = `import { defineModule, field } from 'tsddy/sdk';
import shout from 'shout';
import { word } from '../lib/word.ts';
export default defineModule({
  id: 'http.handlers.hello',
  description: 'Greets.',
  schema: field.object({ name: field.string('Who.') }, { required: ['name'] }),
  caddyfile: { directive: 'hello', order: { before: 'respond' }, parse: (line) => ({ name: line.arg() }) },
  provision({ name }) {
    if (name === 'nobody') throw new Error('nobody is here');
    return {
      handle(request, response) {
        if (request.path === '/fail') Buffer.alloc(null as never);
        debugger;
        response.end(shout(\`\${word} \${name}\`));
      },
    };
  },
});`;
const word = (text) => ({ 'a/lib/word.ts': `export const word: string = '${text}';` });
const site = (name, more = '') => ({
  'a/Caddyfile': `{\n${CONFINED}\nadmin off\nworkers 1\n}\n:{$PORT} {\n ${more}\n hello ${name}\n}`,
});
const config = (handler) => `import { defineConfig } from 'tsddy/config';
import { word } from './lib/word.ts';
export default defineConfig({
  admin: { listen: '127.0.0.1:{$PORT_ADMIN}' },
  workers: 0,
  apps: { http: { servers: { main: { listen: ['127.0.0.1:{$PORT}'], routes: [{ handle: [
    ${handler},
  ] }] } } } },
});`;

let space;
const answer = async () => (await space.send('/')).text;
const inProject = () => ({ cwd: space.at('a'), env: space.env });

beforeAll(async () => {
  space = await buildSpace({
    'a/package.json': '{ "type": "commonjs" }',
    ...packageIn(
      'a/node_modules/shout',
      { name: 'shout' },
      {
        'index.js': 'module.exports = (text) => `${text}!`;',
      },
    ),
    'a/src/hello.ts': HELLO,
    ...word('hi'),
    ...site('Ada'),
  });
});
afterAll(() => space?.[Symbol.asyncDispose]());

describe('a build', () => {
  const program = () => [process.execPath, space.at('a/tsddy.js')];
  const tsddy = (...args) => run([...program(), ...args], inProject());
  beforeAll(() => space.tsbuild(['--with', './src/hello.ts', '--format', 'js'], 'a'), 200_000);

  test('locks the file with its imports, and gives the same bytes elsewhere', async () => {
    const { plugins } = JSON.parse(readFileSync(space.at('a/modules.lock'), 'utf8'));
    expect(plugins).toMatchObject({
      'hello.ts': {
        source: 'file:src/hello.ts',
        modules: ['http.handlers.hello'],
        dependencies: { shout: { version: '1.0.0' } },
      },
    });
    await cp(space.at('a'), space.at('b'), {
      recursive: true,
      filter: (name) => !name.endsWith('tsddy.js'),
    });
    await space.tsbuild(['--frozen'], 'b');
    expect(readFileSync(space.at('b/tsddy.js')).equals(readFileSync(space.at('a/tsddy.js')))).toBe(
      true,
    );
    await space.write({ 'b/lib/word.ts': 'export const word = "";' });
    await expect(space.tsbuild(['--frozen'], 'b')).rejects.toThrow('hash of hello.ts has changed');
  }, 200_000);

  test('types a config for its own modules', async () => {
    await space.write({
      'a/tsddy.d.ts': (await tsddy('types')).stdout,
      'a/good.ts': config(
        "{ handler: 'hello', name: word }, { handler: 'encode', encodings: { gzip: {} } }",
      ),
      'a/bad.ts': config("{ handler: 'hello', name: 5 }, { handler: 'file_server', rot: '/' }"),
    });
    const flags = [
      '--noEmit',
      '--strict',
      '--allowImportingTsExtensions',
      '--ignoreConfig',
      '--pretty',
      'false',
    ];
    const { stdout } = await run(
      [`${root}/node_modules/.bin/tsc`, ...flags, 'tsddy.d.ts', 'good.ts', 'bad.ts'],
      inProject(),
    );
    expect(stdout.match(/^\S+(?=,\d+\): error)/gm)).toEqual(['bad.ts(7', 'bad.ts(7']);
    expect((await tsddy('validate', '-c', 'bad.ts')).stderr).toMatch(/^Error: bad\.ts:7: /);
  });

  test('runs, watches and reloads a config in TypeScript', async () => {
    await space.write({ 'a/live.ts': config("{ handler: 'hello', name: word }") });
    await using server = start([...program(), 'run', '--watch', '-c', 'live.ts'], inProject());
    await listening(server, space.port);
    expect(await answer()).toBe('hi hi!');
    await space.write(word('you'));
    await expect.poll(answer).toBe('hi you!');
    await space.write({
      'a/next.ts': config("{ handler: 'hello', name: 'next' }"),
      'a/wrong.ts': config("{ handler: 'hello' }"),
    });
    expect((await tsddy('reload', '-c', 'wrong.ts')).stderr).toMatch(/^Error: wrong\.ts:7: /);
    expect((await tsddy('reload', '-c', 'next.ts')).status).toBe(0);
    expect(await answer()).toBe('hi next!');
  });
});

describe('tsbuild dev', () => {
  const startDev = (...flags) => {
    const env = { ...space.env, XDG_CONFIG_HOME: space.at('dev-config') };
    return space.start(['dev', '--with', './src/hello.ts', ...flags], { ...inProject(), env });
  };

  test('loses no request over restarts, shows stacks, and saves nothing', async () => {
    await space.write(word('hi'));
    await using dev = startDev();
    await listening(dev, space.port);
    // One failed request fails the test.
    const until = async (text) => {
      while ((await answer()) !== text);
    };
    await until('hi Ada!');
    await space.write(word('ho'));
    await Promise.all([until('ho Ada!'), until('ho Ada!')]);

    await space.write(site('nobody'));
    await expect
      .poll(() => dev.stderr)
      .toMatch(/nobody is here[^]*hello\.ts:10:.*\ntsbuild: the last server runs on/);
    expect(await answer()).toBe('ho Ada!');
    await space.write(site('Bob'));
    await until('ho Bob!');

    await space.send('/fail');
    await expect
      .poll(() => dev.stderr)
      .toMatch(
        /^[\d:]+ ERROR http\.log\.error .*request="GET .*\/fail".*\n +TypeError.*\n +at .*hello\.ts:13:\d+\)\n$/m,
      );
    expect(dev.logs()).toEqual([]);
    expect(existsSync(space.at('dev-config'))).toBe(false);
  });

  test('stops at a breakpoint, keeps its port without workers too, and runs an app', async () => {
    await space.write({
      ...word('hi'),
      ...site('Ada', 'handle /app {\n api\n}'),
      'a/app/data.txt': 'data',
      'a/app/app.ts': `import { readFileSync } from 'node:fs';
        import { word } from '../lib/word.ts';
        export default () => new Response(word + readFileSync(new URL('data.txt', import.meta.url)));`,
    });
    await using dev = startDev('--inspect=0', '--app', 'api=app/app.ts');
    await listening(dev, space.port);
    const client = new WebSocket(/ws:\S+/.exec(dev.stderr)[0]);
    const messages = [];
    client.onmessage = ({ data }) =>
      data.includes('scriptParsed') || messages.push(JSON.parse(data));
    await once(client, 'open');
    client.send('{"id":1,"method":"Debugger.enable"}');
    await expect.poll(() => messages.some(({ id }) => id === 1)).toBe(true);
    const held = answer();
    await expect.poll(() => messages.map(({ method }) => method)).toContain('Debugger.paused');
    client.send('{"id":2,"method":"Debugger.disable"}');
    expect(await held).toBe('hi Ada!');

    await space.write(word('ho'));
    while ((await answer()) !== 'ho Ada!');
    await expect.poll(async () => (await space.send('/app')).text).toBe('hodata');
  });
});
