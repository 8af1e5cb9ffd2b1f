import { expect, test } from 'vitest';
import { adapterWith, valuesOf } from '../../../../test/support/caddyfile.ts';

const { config, json, refusal, routes, servers } = adapterWith();

/** Writes a line for each matcher, and gives the matchers in the order in which those lines run. */
async function sorted(matchers, line, key) {
  const lines = matchers.split(' ').map((matcher) => line(matcher, `"(${matcher})"`));
  const made = await routes(`@a host a ; @b path /x /y ; ${lines.join(' ; ')}`);
  return valuesOf(key, made).join(' ').replace(/[()]/g, '');
}

test.each([
  ['* /a /abc', '/abc /a *'],
  ['/a* /a /b /ab*', '/ab* /a /a* /b'],
  ['* @b @a', '@b @a *'],
  ['/a /ab @a /c /abcd', '/ab /a @a /abcd /c'],
])('lines of one directive for %s run as %s', async (written, order) => {
  expect(await sorted(written, (m, text) => `respond ${m} ${text}`, 'body')).toBe(order);
});

test('where the sort of a long block moves a path past another matcher, it warns', async () => {
  const block = (count) => {
    const paths = Array.from({ length: count }, (_, i) => `respond /${i + 10} a`);
    return `:80 ; @guard host a ; ${paths.join(' ; ')} ; respond @guard 403 ; respond /longest a`;
  };
  const warningsOf = async (text) =>
    (await config(text)).warnings.filter(({ message }) => message.includes('runs before'));
  expect(await warningsOf(block(18))).toEqual([]);
  expect(await warningsOf(block(25))).toEqual([]);
  expect(await warningsOf(block(19))).toMatchObject([
    { message: expect.stringContaining('the respond at Caddyfile:23'), source: { line: 22 } },
  ]);
});

test('a quoted expression is a matcher wherever a set of them is read', async () => {
  const text = `@a not \`true\` ; abort @a
    reverse_proxy a { ; lb_retry_match "false" ; lb_retry_match { ; \`1 < 2\` ; "method" GET ; } ; }`;
  const made = await routes(text);
  expect(valuesOf('not', made)).toEqual([[{ expression: 'true' }]]);
  expect(valuesOf('retry_match', made)).toEqual([
    [{ expression: 'false' }, { expression: '1 < 2', method: ['GET'] }],
  ]);
});

test('words left over after root and rewrite give a warning', async () => {
  const { warnings } = await config(':80 ; root * /my site ; rewrite /a /b 301');
  expect(warnings.map(({ message }) => message.split(' has no effect')[0])).toEqual([
    '"site"',
    '"301"',
  ]);
});

test('a named route keeps all its handlers', async () => {
  const { srv0 } = await servers('&(a) { ; abort ; vars a b ; } ; :80 { ; invoke a ; }');
  expect(valuesOf('handler', srv0.named_routes)).toEqual(['vars', 'static_response']);
});

test('vars runs the most specific line last, so that it wins', async () => {
  expect(await sorted('/abc * /a', (m, text) => `vars ${m} v ${text}`, 'v')).toBe('* /a /abc');
});

test('directives run in their standard order, except in a route', async () => {
  const lines = 'respond a ; header A b ; root * /srv';
  expect(valuesOf('handler', await routes(lines))).toEqual(['vars', 'headers', 'static_response']);
  expect(valuesOf('handler', await routes(`route { ; ${lines} ; }`)).join(' ')).toBe(
    'subroute static_response headers vars',
  );
});

test('handle and handle_path, rewrite, and root each exclude their own kind', async () => {
  const text = `root /a /x ; root * /y ; rewrite /a /b
    handle { ; } ; handle_path /a/* { ; } ; respond /a 1 ; respond 2`;
  const groups = (await routes(text)).map(({ group }) => group);
  expect(groups).toEqual(['group4', 'group4', 'group3', 'group2', 'group2', undefined, undefined]);
});

test('error routes for certain statuses come before the general one', async () => {
  const text =
    ':80 ; handle_errors { ; respond any ; } ; handle_errors 404 5xx 410 { ; respond some ; }';
  const { errors } = (await servers(text)).srv0;
  expect(valuesOf('body', errors)).toEqual(['some', 'any']);
  expect(errors.routes[0].match[0].expression.replaceAll('{http.error.status_code}', 's')).toBe(
    's >= 500 && s <= 599 || s in [404, 410]',
  );
});

test('a server gets the named routes that its sites reach, and no others', async () => {
  const { srv0, srv1 } =
    await servers(`&(a) { ; invoke b ; } ; &(b) { ; invoke /x a ; } ; &(c) { ; }
    :81 { ; handle_errors { ; invoke a ; } ; } ; :82 { ; abort ; }`);
  expect(Object.keys(srv0.named_routes)).toEqual(['a', 'b']);
  expect(srv0.named_routes.a).toEqual({ handle: [{ handler: 'invoke', name: 'b' }] });
  expect(srv1.named_routes).toBeUndefined();
});

test('routes that use one named matcher share nothing in the JSON', async () => {
  const [first, second] = valuesOf(
    'match',
    await json(':80 ; @a host a ; abort @a ; route { ; abort @a ; }'),
  );
  expect(first).toEqual(second);
  expect(first[0]).not.toBe(second[0]);
});

test.each([
  [':80 ; handle_errors 4x', '2: "4x" is not a status'],
  ['&(api) { ; } ; :80 ; invoke apy', '4: there is no named route "apy"; did you mean "api"?'],
  ['&(a) { ; } ; &(a) { ; }', '3: the route "a" is defined twice'],
  ['{ ; order abort before nothing ; }', '2: the directive "nothing" has no place in the order'],
])('%j is refused at its line', async (text, message) => {
  expect(await refusal(text)).toContain(`Caddyfile:${message}`);
});
