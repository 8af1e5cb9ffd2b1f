import fc from 'fast-check';
import { expect, test } from 'vitest';
import { adapterWith } from '../../../../test/support/caddyfile.ts';
import { format } from './format.ts';

const { config, json } = adapterWith();

test.each([
  ['indents with tabs', '  a   {\n b  c {\n d\n   }\n}', 'a {\n\tb c {\n\t\td\n\t}\n}\n'],
  ['keeps one blank line', '\n\na {\n\nb\n\n\n\nc\n\n}\n\n', 'a {\n\tb\n\n\tc\n}\n'],
  ['gives braces their lines', 'a { b } c\n{ d\n}', 'a {\n\tb\n}\n\nc {\n\td\n}\n'],
  ['parts a brace from its address', 'a{\nb\n}', 'a {\n\tb\n}\n'],
  [
    'parts braces from what they touch',
    'a{\nb /{c}{\nd}}e{\n}',
    'a {\n\tb /{c} {\n\t\td\n\t}\n}\n\ne {\n}\n',
  ],
  ['leaves braces that pair up in a line', 'a{\nb {c: 1} x{2}\n}', 'a {\n\tb {c: 1} x{2}\n}\n'],
  ['leaves a brace that is text', 'a {\nb c{\n}', 'a {\n\tb c{\n}\n'],
  ['keeps options apart from an import', 'import x\n{\ndebug\n}', 'import x\n{\n\tdebug\n}\n'],
  ['keeps comments', '# a  {\nb { # c\nd   # e  \n}', '# a  {\nb {\n\t# c\n\td # e  \n}\n'],
  [
    'moves a comment off a last brace',
    'a {\nb {\n} # c\n} # d',
    'a {\n\tb {\n\t}\t# c\n}\n\n# d\n',
  ],
  ['joins a comment to the options', '# a\n\n{\nb\n}', '# a\n{\n\tb\n}\n'],
  ['keeps quotes', 'a  "b  {\n c"  ` }  `', 'a "b  {\n c" ` }  `\n'],
  ['keeps heredocs', 'a {\nb <<X\n    }  c\n  X   1\n}', 'a {\n\tb <<X\n    }  c\n  X 1\n}\n'],
  ['keeps placeholders', '{$A:b  c }   {d} {}', '{$A:b  c } {d} {}\n'],
  ['indents continued lines', 'a {\nb \\\n    c \\\n d\n}', 'a {\n\tb \\\n c \\\n d\n}\n'],
  ['cleans up how it was saved', '\uFEFFa {\r\n\u00A0b\r\n}', 'a {\n\tb\n}\n'],
])('formatting %s', (_, text, formatted) => {
  expect(format(text)).toBe(formatted);
});

test('adapting warns of the first line that is not formatted', async () => {
  expect((await config(':80 {\r\n\tabort\r\n}')).warnings).toEqual([]);
  expect((await config(':80 {\n\tabort\n  abort\n}\n')).warnings).toMatchObject([
    { message: expect.stringContaining('tsddy fmt'), source: { line: 3 } },
  ]);
});

const odd = [
  '"',
  '`',
  '\\',
  '<<A',
  'A',
  '#',
  '{',
  '}',
  '{$',
  'a{',
  'a}',
  '\n',
  '\n',
  '\r',
  ' ',
  ' ',
  '\t',
];

test('formatting any text twice is the same as once', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...odd, 'import'), maxLength: 30, size: 'max' }),
  );
  const property = fc.property(text, (each) => format(format(each)) === format(each));
  fc.assert(property, { seed: 3, numRuns: 5000 });
});

const oneOf = fc.constantFrom;
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
const gap = oneOf(' ', '\t ', '\u00A0', ' \\\n  ', '\\\r\n');
const end = oneOf('\n', ' \r\n\t', '\n\n\n', ' # } "\n', '\n# {\n  ', ' \\\n\n');
const word = fc.oneof(
  oneOf('a', 'a{', 'b#c', '{path}', '{$UNSET:d}', '\\<<e', 'f\\\\'),
  oneOf('"{"', '"g \n }\\""', '` # \\`', '<<X\n   h {\n\n  "\n  X'),
);
const { lines } = fc.letrec((tie) => ({
  line: fc.oneof(
    { maxDepth: 3 },
    joined(oneOf('respond'), gap, word, oneOf('', ' 201'), end),
    joined(oneOf('handle', 'route /a'), gap, oneOf('{'), end, tie('lines'), oneOf('}'), end),
  ),
  lines: fc.array(tie('line'), { maxLength: 3 }).map((each) => each.join('')),
}));
const site = (address) =>
  joined(oneOf(address), oneOf(' {', '\n{ ', ' { '), end, lines, oneOf('} ', '}\n'));

test('formatting never changes the JSON', async () => {
  const property = fc.asyncProperty(joined(site(':81'), site('a.test,\n b.test')), async (text) => {
    expect(await json(format(text))).toEqual(await json(text));
  });
  await fc.assert(property, { seed: 4, numRuns: 400 });
});
