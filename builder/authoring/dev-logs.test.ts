import { expect, test } from 'vitest';
import { readableLine } from './dev-logs.ts';

const entry = (fields) => JSON.stringify({ level: 'info', ts: 'noon', msg: 'asked', ...fields });

test("a client's text can neither start a line nor steer the terminal", () => {
  expect(readableLine(entry({ msg: 'a\nERROR b', path: '/\x1b[2J' }))).toBe(
    'noon INFO  a\\x0aERROR b path=/\\x1b[2J\n',
  );
});

test("a stack keeps tsddy's frames only when it has no others", () => {
  const core = 'Error: a\n    at route (tsddy/modules/http/server/server.ts:7)';
  expect(readableLine(entry({ stack: core }))).toContain('server.ts:7');
  expect(readableLine(entry({ stack: `${core}\n    at <anonymous> (/a/hello.ts:3:1)` }))).toBe(
    'noon INFO  asked\n    Error: a\n        at <anonymous> (/a/hello.ts:3:1)\n',
  );
});

test.for(['plain words', '{ not: JSON }', '{"some":"JSON"}'])('%s passes as it is', (line) => {
  expect(readableLine(line)).toBe(`${line}\n`);
});
