import { spawnSync } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { FIRST_PARTY_TYPES } from '../../builder/authoring/scaffold.ts';
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';
import * as sdk from '../../sdk/index.ts';
import { startServer } from '../kit/server.ts';
import { startModule } from '../kit/module.ts';

const root = path.resolve(import.meta.dirname, '../..');
const read = (file) => readFileSync(path.join(root, file), 'utf8');
const page = read('docs/namespaces.md');
const entries = new Map(
  [...page.matchAll(/^### (\S+)\n([^]*?)```ts\n[^]*?id: '(.*?)'/gm)].map(([, name, text, id]) => [
    name,
    { text: text.replaceAll('\n', ' '), id },
  ]),
);

const folder = mkdtempSync(path.join(tmpdir(), 'tsddy-namespaces-'));
afterAll(() => rmSync(folder, { recursive: true }));

const sdkTypes = read('api/sdk.d.ts').match(/(?<=^export (?:interface|type) )\w+/gm);

/** Each example as a file, with the imports that the page leaves out. */
const files = [...page.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], index) => {
  const words = [...new Set(code.match(/\w+/g))];
  const names = [
    ...words.filter((word) => word in sdk),
    ...words.filter((word) => sdkTypes.includes(word)).map((word) => `type ${word}`),
  ];
  const file = path.join(folder, `example-${index}.mts`);
  const body = code.replace(/^defineModule/m, 'export default $&');
  writeFileSync(file, `import { ${names.join(', ')} } from 'tsddy/sdk';\n${body}`);
  return file;
});
const modules = await Promise.all(files.map(async (file) => (await import(file)).default));

const firstParty = await Promise.all(
  readdirSync(path.join(root, 'plugins-examples')).map(async (name) => {
    const entry = path.join(root, 'plugins-examples', name, 'src/index.ts');
    const { default: plugin } = await import(entry);
    return { package: `@tsddy/${name}`, version: '0.0.0', plugin };
  }),
);
const { namespaces } = new Server(standardBuild(firstParty));
const plugins = [...firstParty.map(({ plugin }) => plugin), { modules }];

test('the page has an entry for apps and for every namespace', () => {
  expect([...entries.keys()].sort()).toEqual(['apps', ...namespaces.keys()].sort());
});

test('the examples pass the type checker', () => {
  mkdirSync(path.join(folder, 'node_modules'));
  symlinkSync(root, path.join(folder, 'node_modules/tsddy'));
  const compilerOptions = {
    typeRoots: [path.join(root, 'node_modules/@types')],
    paths: {
      ...FIRST_PARTY_TYPES,
      'tsddy/sdk': [path.join(root, 'sdk/index.ts')],
      'tsddy/sdk/handlers': [path.join(root, 'sdk/handlers/index.ts')],
      'tsddy/sdk/net': [path.join(root, 'sdk/net/index.ts')],
    },
  };
  const config = { extends: path.join(root, 'tsconfig.json'), compilerOptions, files, include: [] };
  writeFileSync(path.join(folder, 'tsconfig.json'), JSON.stringify(config));
  const tsc = path.join(root, 'node_modules/.bin/tsc');
  const { stdout, status } = spawnSync(tsc, ['-p', folder], { encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});

test.each([...namespaces.values()])(
  'the entry for $name gives its key and methods, and an example that starts',
  async ({ name, key, methods }) => {
    const { text, id } = entries.get(name);
    for (const word of [key ?? [], methods].flat()) expect(text).toContain(`\`${word}\``);
    expect(id.slice(0, id.lastIndexOf('.'))).toBe(name);

    const { schema } = modules.find((module) => module.id === id);
    const sample = 'http://never-called.invalid';
    const required = Object.fromEntries((schema.required ?? []).map((each) => [each, sample]));
    await using started = await startModule(id, schema.properties ? required : sample, { plugins });
    for (const method of methods) expect(started.instance[method]).toBeTypeOf('function');
  },
);

test('the examples of an app and of shared state work, over a reload too', async () => {
  const routes = [{ handle: [{ handler: 'once' }, { handler: 'static_response' }] }];
  const http = { servers: { main: { listen: [':{$PORT}'], routes } } };
  const config = { apps: { daytime: { listen: '127.0.0.1:{$PORT_2}' }, http } };
  await using server = await startServer(config, { plugins });
  const time = await connect(server.ports.PORT_2, '127.0.0.1').toArray();
  expect(String(time)).toMatch(/GMT\n$/);
  expect((await server.send('/?ticket=red')).status).toBe(200);
  await server.reload(config);
  expect((await server.send('/?ticket=red')).status).toBe(403);
});

test('the example of an engine serves a site that names it', async () => {
  const config = '{\nservers {\nprotocols one_line\n}\n}\n:{$PORT} {\nrespond {uri}\n}';
  await using server = await startServer(config, { plugins });
  const socket = connect(server.port, '127.0.0.1');
  socket.write('GET /old\n');
  expect(String(await socket.toArray())).toBe('/old');
});
