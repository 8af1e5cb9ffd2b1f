import { expect, test } from 'vitest';
import { adaptWithProgram } from './adapter.ts';

const adapt = (text, command, more) =>
  adaptWithProgram(text, 'file', {
    command,
    cwd: '.',
    install: '',
    comment: /^\s*#/,
    explain: (message) => [{ message }],
    ...more,
  });

test.for([
  ['trap "" TERM; exec sleep 60', 'sh did not finish within 200ms', { timeout: 200 }],
  ['exit 1', 'sh refused file and gave no reason'],
  ['echo why >&2; exit 1', 'file: why'],
  ['kill -9 $$', 'sh was ended by SIGKILL'],
  ['echo words', 'sh printed no JSON'],
])(
  'a program that does %j is an error, though it reads nothing',
  async ([script, message, more]) => {
    await expect(adapt('x'.repeat(500_000), ['sh', '-c', script], more)).rejects.toThrow(message);
  },
);

test('the program gets plain line ends and indentation', async () => {
  expect((await adapt('{\r\u00a0"a":\r\n"\u00a0"}', ['cat'])).json).toEqual({ a: '\u00a0' });
});

test('of equal values, the one in the right object is found', async () => {
  const site = (name) => ({ name, kind: 'same', more: { count: 1 } });
  const text = JSON.stringify({ sites: [site('a'), site('b')] }, null, 1);
  const { locate } = await adapt(text, ['cat']);
  const lineOf = (...path) => locate(['sites', ...path])?.line;
  expect([lineOf(0, 'kind'), lineOf(1, 'kind'), lineOf(1, 'name'), lineOf(1, 'none')]).toEqual([
    5, 12, 11, 11,
  ]);
  expect([lineOf(0, 'more', 'count'), lineOf(1, 'more', 'count')]).toEqual([7, 14]);
  expect(locate(['other'])).toBeUndefined();
});
