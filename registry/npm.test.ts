import { expect, test } from 'vitest';
import { withoutBoilerplate } from './npm.ts';

test("npm's failure keeps its cause and loses its stack trace", () => {
  const said = [
    'code ECONNREFUSED',
    'FetchError: request failed, reason: connect ECONNREFUSED',
    '    at onSocketNT (node:_http_client:904:5) {',
    "  code: 'ECONNREFUSED',",
    "  type: 'system'",
    '}',
    '',
    'A complete log of this run can be found in: debug.log',
  ];
  const message = ['cannot search:', ...said.map((line) => `npm error ${line}`)].join('\n');
  expect(withoutBoilerplate(message).split('\n')).toEqual([
    'cannot search:',
    '  code ECONNREFUSED',
    '  FetchError: request failed, reason: connect ECONNREFUSED',
  ]);
});
