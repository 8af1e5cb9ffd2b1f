import path from 'node:path';
import { expect, test } from 'vitest';
import { Scratch } from '../../../../test/kit/scratch.ts';
import { adapterWith, valuesOf } from '../../../../test/support/caddyfile.ts';

const { config, json, refusal } = adapterWith();
const bodies = async (text, file) => valuesOf('body', await json(text, file));

test.each([
  ['arguments', 'respond "{args[1]} {args[0]}"', 'a "b c"', ['b c a']],
  ['arguments, once', 'respond {args[0]}', '{args[1]} b', ['{args[1]}']],
  ['older arguments', 'respond {args.0}', 'a', ['a']],
  ['ranges of arguments', 'respond {args[1:]} ; respond {args[:1]}', 'a b 201', ['b', 'a']],
  ['a block', 'respond a ; {block} ; respond c', '{ ; respond b ; }', ['a', 'b', 'c']],
  ['no block', '{block} ; {blocks.x} ; respond a', '', ['a']],
  [
    'named blocks',
    '{blocks.y} ; {blocks.x}',
    '{ ; x respond a ; y { ; respond b ; } ; }',
    ['b', 'a'],
  ],
  ['a named block within a line', 'respond {blocks.x}', '{ ; x a 201 ; }', ['a']],
  ['itself in a block', 'route { ; {block} ; }', '{ ; import s { ; respond a ; } ; }', ['a']],
])('a snippet takes %s', async (_, snippet, call, expected) => {
  expect(await bodies(`(s) { ; ${snippet} ; } ; :80 { ; import s ${call} ; }`)).toEqual(expected);
});

test('a snippet may hold sites, or come before the global options', async () => {
  const text =
    '(s) { ; :{args[0]} { ; abort ; } ; } ; { ; http_port 81 ; } ; import s 82 ; import s 83';
  expect(valuesOf('listen', await json(text))).toEqual([[':82'], [':83']]);
});

test('a missing argument stays as it is, with one warning however often it is imported', async () => {
  const adapted = await config('(s) { ; respond {args[1]} ; } ; :80 ; import s a ; import s b');
  expect(valuesOf('body', adapted.json)).toEqual(['{args[1]}', '{args[1]}']);
  expect(adapted.warnings.filter(({ message }) => message.includes('{args[1]}'))).toHaveLength(1);
});

test('files are imported in order, relative to the importer, however they are saved', async () => {
  await using folder = await Scratch.create({
    'parts/b': Buffer.from('\uFEFFrespond "b{args[0]}"\r\nimport ../deep/*/c', 'utf16le'),
    'parts/a': '\uFEFFrespond a',
    'parts/.hidden': 'nonsense',
    'deep/x/c': 'respond c',
    'deep/file': '',
    snippets: '(s) {\nrespond {args[0]}\n}',
  });
  const file = path.join(folder.dir, 'Caddyfile');
  const text =
    'import snippets x ; :80 ; import parts/* ! ; import s d ; import none/* ; file_server';
  const adapted = await config(text, file);
  expect(valuesOf('body', adapted.json)).toEqual(['a', 'b!', 'c', 'd']);
  expect(adapted.warnings[0].message).toBe('no file matches "none/*"');
  expect(valuesOf('hide', adapted.json)[0].map((each) => path.relative(folder.dir, each))).toEqual(
    ['Caddyfile', 'deep/*/c', 'parts/*', 'snippets'].map(path.normalize),
  );
});

test.each([
  [
    'an unknown directive',
    'import s',
    /Caddyfile:2: unknown directive "nope"\n.*\n.*from .*a:1\n.*from .*Caddyfile:5$/,
  ],
  ['an open quote', '\nrespond "x', /a:2: the quote.*\n.*\n {2}imported from .*Caddyfile:5$/],
  ['another encoding', Buffer.from('respond é', 'latin1'), /a:1: .*encoding.*\n.*Caddyfile:5$/],
  ['a cycle', 'import b', /b:1: the import of "a" forms a cycle/],
  ['a cycle through the Caddyfile', 'import Caddyfile', /a:1: .* forms a cycle/],
  ['a folder', 'import .', /a:1: cannot import ".": .* is not a file/],
])('%s in an imported file is refused with the chain of imports', async (_, a, message) => {
  await using folder = await Scratch.create({ a, b: 'import a', Caddyfile: '' });
  const text = '(s) { ; nope ; } ; :80 ; import a';
  expect(await refusal(text, path.join(folder.dir, 'Caddyfile'))).toMatch(message);
});

/** Snippets that each use the one before as `step` says. */
const tower = (height, base, step, call = '') =>
  Array.from({ length: height }, (_, i) => `(s${i + 1}) { ; ${step(`import s${i}`)} ; } ; `)
    .toSpliced(0, 0, `(s0) { ; ${base} ; } ; `)
    .join('') + `:80 ; import s${height} ${call}`;

test.each([
  [
    'a cycle of snippets',
    '(a) { ; import b ; } ; (b) { ; import a ; } ; :80 ; import a',
    'forms a cycle',
  ],
  ['a mistyped name', '(common) { ; } ; :80 ; import comon', 'did you mean "common"?'],
  ['a second definition', '(a) { ; } ; (a) { ; }', 'Caddyfile:3: the snippet "a" is defined twice'],
  ['two stars', 'import */*', 'only one *'],
  ['a block without a name', '(a) { ; } ; import a { ; { ; } ; }', 'needs a name'],
  ['deep imports', tower(101, '', (next) => next), 'nested more than 100 deep'],
  [
    'doubling lines',
    tower(40, 'abort '.repeat(99), (next) => `${next} ; ${next}`),
    'expand to more',
  ],
  ['doubling text', tower(40, '', (next) => `${next} {args[0]}{args[0]}`, 'x'), 'expand to more'],
  [
    'doubling arguments',
    tower(40, '', (next) => `${next} {args[:]} {args[:]}`, 'x'),
    'expand to more',
  ],
  [
    'doubling blocks',
    tower(40, '', (next) => `${next} { ; {block} ; {block} ; }`, '{ ; abort ; }'),
    'expand to more',
  ],
])('imports with %s are refused', async (_, text, message) => {
  expect(await refusal(text)).toContain(message);
});
