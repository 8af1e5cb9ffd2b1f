import { readFileSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { KINDS, scaffold } from '../../builder/authoring/scaffold.ts';
import { CONFINED, listening, root, workspace } from '../support/program.ts';
import { buildSpace, succeed, TSBUILD } from '../support/tsbuild.ts';

const guide = readFileSync(path.join(root, 'docs/writing-plugins.md'), 'utf8');
const blocks = [
  ...guide
    .split('\n## ')
    .filter((part) => /^\d/.test(part))
    .join('\n')
    .matchAll(/(?:^`(\S+)`:\n\n)?^```\w+\n(.*?)^```/gms),
];
const confined = (caddyfile) =>
  `{\n${CONFINED}\nadmin off\nworkers 1\n}\n${caddyfile.replace(':8080', ':{$PORT}')}`;

let space, inPlugin, printed;

beforeAll(async () => {
  space = await buildSpace();
  await space.write({ 'bin/.keep': '' });
  await succeed(['ln', '-s', TSBUILD, space.at('bin/tsbuild')]);
  const env = { ...space.env, PATH: [space.at('bin'), process.env.PATH].join(path.delimiter) };
  inPlugin = { cwd: space.at('greet'), env };
  for (const [index, [, file, text]] of blocks.entries()) {
    if (file)
      await space.write({ [`greet/${file}`]: file === 'Caddyfile' ? confined(text) : text });
    else
      printed = await succeed(
        ['sh', '-ec', text],
        index === 0 ? { cwd: space.dir, env } : inPlugin,
      );
  }
}, 300_000);
afterAll(() => space?.[Symbol.asyncDispose]());

test('the guide leads to a binary that greets', async () => {
  expect(printed).toMatch(/http\.handlers\.greet +@org\/greet/);
  const Caddyfile = confined(blocks.find(([, file]) => file === 'Caddyfile')[2]);
  await using site = await workspace({ Caddyfile }, { program: [space.at('greet/tsddy')] });
  await site.serve();
  expect((await site.send('/?name=Ada')).text).toBe('Hello, Ada!');
});

test('dev restarts on a change, outlives a syntax error, and traces to the TypeScript', async () => {
  const source = readFileSync(space.at('greet/src/index.ts'), 'utf8');
  const answer = () =>
    space.send('/?name=Ada').then(
      ({ text }) => text,
      () => '',
    );
  await using dev = space.start(['dev', '--', 'run'], inPlugin);
  await listening(dev, space.port);

  await space.write({ 'greet/src/index.ts': `${source} }` });
  await expect.poll(() => dev.stderr).toMatch(/index\.ts:\d+[^]*waiting for a change/);
  expect(await answer()).toBe('Hello, Ada!');

  await space.write({ 'greet/src/index.ts': source.replace('${name}!', '${new Error().stack}') });
  const line = source.split('\n').findIndex((text) => text.includes('${name}!')) + 1;
  await expect.poll(answer).toContain(`${space.at('greet/src/index.ts')}:${line}:`);

  dev.child.kill();
  expect(await dev.exited).toBe(0);
  expect(await answer()).toBe('');
  await space.write({ 'greet/src/index.ts': source });
});

test('a new plugin of every kind passes its type check and its tests', async () => {
  // One install serves them all, since they differ only in src/.
  for (const kind of [...KINDS.keys()].filter((each) => each !== 'handler')) {
    const { folder } = await scaffold(`my-${kind}`, kind, space.dir);
    await cp(path.join(folder, 'src'), space.at('greet/src', kind), { recursive: true });
  }
  await succeed(['npm', 'run', 'typecheck'], inPlugin);
  const report = await succeed(
    [TSBUILD, 'test', '--', '--test-isolation=none', '--test-reporter=tap'],
    inPlugin,
  );
  expect(Number(/^# pass (\d+)/m.exec(report)[1])).toBeGreaterThan(KINDS.size);
});

test('a scaffold names nothing outside its own folder, and so works in a clone', () => {
  const read = (file) => readFileSync(space.at('greet', file), 'utf8');
  const { packages } = JSON.parse(read('package-lock.json'));
  const places = Object.values(packages).flatMap(({ resolved }) => resolved ?? []);
  expect(places).toEqual([JSON.parse(read('package.json')).devDependencies.tsddy]);
  expect(places[0]).toMatch(/^file:\.tsddy\/tsddy-[\d.]+\.tgz$/);
  expect(read('.gitignore')).not.toMatch(/\.tsddy|tgz/);
});

test.for([
  ['greet', 'handler', 'exists and is not empty'],
  ['Greet', 'handler', "cannot be a plugin's name"],
  ['rewrite', 'handler', 'http.handlers.rewrite is a standard module'],
  ['other', 'filter', 'unknown kind'],
])('new refuses %s as a %s', async ([name, kind, message]) => {
  await expect(scaffold(name, kind, space.dir)).rejects.toThrow(message);
});
