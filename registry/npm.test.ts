import { expect, test } from 'vitest';
import { serveApi } from '../test/support/apis/server.ts';
import { Npm, withoutBoilerplate } from './npm.ts';
import { searchRegistry } from './search.ts';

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

// The refusal is the one that npm's public registry is reported to give (ERR_TEXT_LENGTH).
test.each(['x', `http.handlers.${'x'.repeat(60)}`])(
  'a search for %s keeps to the length that a registry takes',
  async (word) => {
    const plugin = {
      name: 'found',
      version: '1.0.0',
      description: word,
      keywords: ['tsddy-plugin'],
      maintainers: [],
    };
    await using registry = await serveApi(({ query: { text } }) =>
      text.length < 2 || text.length > 64
        ? [400, { code: 'ERR_TEXT_LENGTH' }]
        : [200, { objects: [{ package: plugin }] }],
    );
    const hits = await searchRegistry(word, new Npm(import.meta.dirname, registry.url));
    expect(hits).toMatchObject([{ package: 'found' }]);
  },
);
