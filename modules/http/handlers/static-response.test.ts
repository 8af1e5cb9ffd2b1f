import { expect, test } from 'vitest';
import { startHandler } from '../../../test/kit/index.ts';

test.each([
  ['redir {path}/', '//evil.test/../dir', '/evil.test/../dir/'],
  ['redir * /{query.to}', '/?to=%09%5Cevil.test', '/evil.test'],
  ['redir {query.to}', '/?to=//asked.test', '//asked.test'],
  ['redir * //cdn.test{uri}', '/a', '//cdn.test/a'],
])('"%s" sends %s to %s', async (directive, target, location) => {
  await using handler = await startHandler(directive);
  expect((await handler.send(target)).headers.get('location')).toBe(location);
});

test('what a client sent stays text in the page of an html redirect', async () => {
  await using handler = await startHandler('redir https://a.test{path} html');
  expect((await handler.send('/%22%3E%3Cscript%3E')).text).not.toContain('<script>');
});

test.each([
  ['respond `{"a": 1}`', 'application/json'],
  ['respond "{not json"', 'text/plain; charset=utf-8'],
  ['respond 204', undefined],
])('%s has the type %s', async (directive, type) => {
  await using handler = await startHandler(directive);
  expect((await handler.send('/')).headers.get('content-type')).toBe(type);
});
