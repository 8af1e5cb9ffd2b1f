import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { ConfigError } from '../../../../sdk/index.ts';
import { adapterWith } from '../../../../test/support/caddyfile.ts';
import { lex } from './lexer.ts';
import { expandSource } from './source.ts';
import { parse } from './tree.ts';

const { config, json, refusal } = adapterWith();
const statements = (text) => parse(expandSource(text, 'Caddyfile'));
const wordsOf = (text) => statements(text).map(({ words }) => words.map((word) => word.text));

afterEach(() => vi.unstubAllEnvs());

const samples = [
  ['spaces and tabs', 'a  b\tc\n\n d', [['a', 'b', 'c'], ['d']]],
  ['quotes', 'a "b c" "" "d\\"e" "f\\\\" "\\n"', [['a', 'b c', '', 'd"e', 'f\\\\', '\\n']]],
  ['backticks', 'a `"b" \\` c', [['a', '"b" \\', 'c']]],
  ['quotes inside a word', 'a b"c d"', [['a', 'b"c', 'd"']]],
  ['a quote over two lines', 'a "b\nc" d\ne', [['a', 'b\nc', 'd'], ['e']]],
  ['quoted braces', 'a "{" `}`', [['a', '{', '}']]],
  ['comments', '# x\na b#c # "d\ne', [['a', 'b#c'], ['e']]],
  ['continuations', 'a \\\n b\\\n c \\ \n d\ne', [['a', 'b', 'c', 'd'], ['e']]],
  ['comments among continuations', 'a \\ # x\n # y \\\n b', [['a', 'b']]],
  ['a doubled backslash at the end', 'a b\\\\\nc', [['a', 'b\\\\'], ['c']]],
  ['a heredoc', 'a <<X\n\t\tb\n\n\t\t\t"c" #\n\t\tX 200', [['a', 'b\n\n\t"c" #', '200']]],
  ['a heredoc that ends in a newline', 'a <<X\nb\n\nX', [['a', 'b\n']]],
  ['a heredoc that mentions its marker', 'a <<X\nXY X\nX', [['a', 'XY X']]],
  [
    'an escaped heredoc',
    'a \\<<X\nb <<Y c',
    [
      ['a', '<<X'],
      ['b', '<<Y', 'c'],
    ],
  ],
  ['curly quotes as text', 'a "“b”" it’s', [['a', '“b”', 'it’s']]],
];

test.each(samples)('words are read from %s', (_, text, words) => {
  expect(wordsOf(`${text}\n`)).toEqual(words);
});

test.each(samples)('how a file is saved does not change %s', (_, text, words) => {
  expect(wordsOf(text)).toEqual(words);
  expect(wordsOf(`\uFEFF${text}\n`.replaceAll('\n', '\r\n'))).toEqual(words);
});

test('no-break spaces indent like spaces, in heredocs too', () => {
  const text = '  a b\n  c <<X\n    d\n      e\n    X';
  expect(wordsOf(text.replace(/^ +/gm, (run) => '\u00A0'.repeat(run.length)))).toEqual(
    wordsOf(text),
  );
});

test('variables may hold several words, and fall back only when unset', () => {
  vi.stubEnv('WORDS', 'b "c d"');
  vi.stubEnv('EMPTY', '');
  const text = 'a {$WORDS} {$EMPTY:x} {$UNSET} {$UNSET:h:80} {$} {$toString}';
  expect(wordsOf(text)).toEqual([['a', 'b', 'c d', 'h:80', '{$}']]);
});

test('lines keep their numbers after quotes, heredocs, continuations and variables', () => {
  vi.stubEnv('LINES', 'x\ny');
  const text = 'a "\n"\nb <<X\n\nX\nc \\\n d\n{$LINES}\ne';
  expect(statements(text).map(({ source }) => source.line)).toEqual([1, 3, 6, 8, 8, 9]);
});

test('an error shows the line as it was written, not what a variable holds', async () => {
  vi.stubEnv('SECRET', 'hunter2');
  expect(await refusal(':80 ; respnd {$SECRET}')).toBe(
    'Caddyfile:2: unknown directive "respnd"; did you mean "respond"?\n  2 | respnd {$SECRET}',
  );
});

test.each([
  [':80 ; respond "a', '2: the quote " is never closed'],
  [':80 ; respond “a b”', '2: curly quotes'],
  [':80 ; respond "a b” ; header A "b c"', '2: curly quotes'],
  [':80 ; respond <<X ; a', '2: the heredoc never ends'],
  [':80 ; respond << ; a', '2: "<<" does not begin a heredoc'],
  [':80 ; respond <<X ; \ta ; b ; \tX', '4: this line of the heredoc does not begin with'],
  [':80 { ; abort', '1: this block is never closed'],
  [':80 { ; handle { ; } ; abort', '1: this block is never closed'],
  [':80 { ; route { ; handle { ; }', '2: this block is never closed'],
  ['(a) { ; handle { ; }', '1: this block is never closed'],
  [':80 ; route { ; handle { ; }', '2: this block is never closed'],
  [':80 ; abort }', '2: this "}" closes no block'],
  [':80 ; abort ; } ; }', '3: this "}" closes no block'],
  [':80 ; handle ; } ; abort', '3: this "}" closes no block'],
  [':80 { ; } ; }', '3: this "}" closes no block'],
  ['a.test{ ; }', '1: "{" is part of the word before it'],
  [':80 { ; handle ; { ; } ; }', '3: "{" is on a line of its own'],
  [':80 { ; handle { abort ; } ; }', '2: "{" must end its line'],
  [':80 { ; handle {} ; }', '2: "{}" is not a block'],
  [`:80 { ; ${'handle { ; '.repeat(100)}`, '101: blocks are nested more than 100 deep'],
  ['\n', '1: the file is empty'],
])('%j is refused at its line', async (text, message) => {
  expect(await refusal(text)).toContain(`Caddyfile:${message}`);
});

test.each([
  [':80 { ; handle { ; abort ; } ; # end', 1, 'this block is never closed'],
  [':80 ; handle { ; abort ; } ; } ; ', 5, 'this "}" closes no block'],
])('%j, whose last brace Caddy overlooks, loads with a warning', async (text, line, message) => {
  const adapted = await config(text);
  expect(adapted.json).toEqual(await json(':80 { ; handle { ; abort ; } ; }'));
  expect(adapted.warnings).toContainEqual({
    message: expect.stringContaining(message),
    source: expect.objectContaining({ line }),
  });
});

test('a file over the size limit is refused', async () => {
  expect(await refusal('#'.repeat(32 * 2 ** 20 + 1))).toContain('more than 33554432 characters');
});

const pieces = ['"', '`', '\\', '<<A', 'A', '#', '{', '}', '{$', '\n', '\r', ' ', '\t', ':80', '“'];
const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...pieces), maxLength: 40 }),
);

test('the lexer takes any text, and passes over nothing but blanks', () => {
  const property = fc.property(anyText, (text) => {
    const covered = [...lex(text)].map(({ start, end }) => text.slice(start, end)).join('');
    expect(covered.replace(/[^\S\n]/g, '')).toBe(text.replace(/[^\S\n]/g, ''));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test('any text is adapted, or refused with a line', async () => {
  const property = fc.asyncProperty(anyText, (text) =>
    json(text).then(
      () => true,
      (error) => error instanceof ConfigError && error.source.line > 0,
    ),
  );
  await fc.assert(property, { seed: 2, numRuns: 1000 });
});
