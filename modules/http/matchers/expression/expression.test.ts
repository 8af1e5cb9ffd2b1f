import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startMatcher } from '../../../../test/kit/index.ts';
import { refusalOf, serveEach } from '../../../../test/support/directives.ts';
import { pluginOf } from '../../../../test/support/sites.ts';
import { toCel } from './source.ts';

/** An expression, a target that it matches, and one that it does not. */
const CASES = [
  ['{method} == "GET" && {path}.startsWith("/a")', '/ab', '/b'],
  ['{query.n} != "" && int({query.n}) > 10', '/?n=11', '/'],
  ['{vars.number} + 1 == size({path}) && {vars.flag} && {vars.unset} == null', '/abc', '/a'],
  ['{path}.lowerAscii().split("/").exists(part, part == "b")', '/a/B', '/a'],
  ["{path}.matches('(?i)^/A\\\\d{2}$') && matches({path}, '1')", '/a12', '/a1'],
  ['{path}.matches({query.p})', '/a?p=a', '/a?p=b'],
  ["{query.a} == '\\{env.A}'", '/?a=%7Benv.A%7D', '/?a='],
  ["{'/a': true, '/b': false}[{path}]", '/a', '/b'],
  ['{path} == "/a" ? true : false // isn\'t {unknown}', '/a', '/b'],
  ['{time.now} > timestamp("2020-01-01T00:00:00Z") && path("/a")', '/a', '/b'],
  ['{http.request.duration} < duration("1h") && path("/a")', '/a', '/b'],
  ["path('/a/*', '*.css') && !path('/a/b')", '/x.css', '/a/b'],
  ["path('/' + {query.dir} + '/*')", '/a/b?dir=a', '/a/b?dir=*'],
  ["path_regexp('^/u/(\\w*)') && {re.m.1} == 'ann'", '/u/ann', '/u/bob'],
  ["path_regexp('own', r'^/(\\d)') && {re.own.1} == '1'", '/1', '/2'],
  ["query({'a': ['1', '2'], 'b': '*'})", '/?a=2&b', '/?a=2'],
  ["header({'Host': 'local*'}) && header_regexp('Host', '^l') && path('/a')", '/a', '/b'],
  ["host('localhost') && method('GET', 'PUT') && protocol('HTTP') && path('/a')", '/a', '/b'],
  ["remote_ip('private_ranges') && !client_ip('192.0.2.1') && !tls() && path('/a')", '/a', '/b'],
  ["vars({'number': '3'}) && vars_regexp('\\{http.request.uri}', 'a')", '/a', '/b'],
  ["url_pattern('/books/:id')", '/books/1', '/books'],
  ['cel.bind(p, {path}, cel.bind(n, size(p), n == 2 && p != "/b"))', '/a', '/b'],
  ['{path}.split("/").slice(1, 3).reverse() == ["b", "a"]', '/a/b/c', '/b/a'],
  ['{path}.split("/").distinct().sort() == ["", "a", "b"]', '/b/a/b', '/b'],
  ['{path}.split("/").sortBy(name, -size(name))[0] == "bb"', '/a/bb', '/aaa/bb'],
  ['[[0], 1, [[2]]].flatten(2) == lists.range(size({path}))', '/ab', '/a'],
  ['math.greatest(size({path}), 2.5, 1u) == 3 && math.least([4, 5]) == 4', '/ab', '/a'],
  ['math.abs(int({query.n})) == 2 && math.round(-1.5) == -2.0', '/?n=-2', '/?n=1'],
  ['math.bitAnd(int({query.n}), math.bitShiftLeft(1, 2)) != 0', '/?n=6', '/?n=3'],
  ['{path}.reverse() == "ba/" && {"on": true}.on', '/ab', '/ba'],
  ['file()', '/a.md', '/a'],
  ["file('\\{http.request.uri.path}.md') && file({path} + '.md')", '/a', '/b'],
  ["file({'try_files': [{path}, {path} + '.md'], 'try_policy': 'largest_size'})", '/a', '/b'],
];

const site = (expression) => `@m \`${expression}\`\nrespond @m yes`;
const BARE = '@m expression {query.a} == "x y" || {path} == \'/b\'\nrespond @m yes';
const FAILING = site('int({query.n}) > 1');
const RANGE = site('2 in lists.range(int({query.n}))');
const sites = serveEach([...CASES.map(([each]) => site(each)), BARE, FAILING, RANGE], {
  shared: 'root * {$DIR}\nvars {\nnumber 3\nflag true\n}',
  files: { 'a.md': 'text' },
});

test.for(CASES)('%s tells requests apart', async ([expression, yes, no]) => {
  expect(await sites.send(site(expression), yes)).toMatchObject({ status: 200, text: 'yes' });
  expect(await sites.send(site(expression), no)).toMatchObject({ status: 200, text: '' });
});

test('an expression without backticks keeps its quotes', async () => {
  expect((await sites.send(BARE, '/?a=x+y')).text).toBe('yes');
});

test('numbers of two types are compared, with a warning that Caddy would not', async () => {
  await using matcher = await startMatcher({ expression: 'size({http.request.uri.path}) > 2.5' });
  expect([await matcher.matches('/ab'), await matcher.matches('/a')]).toEqual([true, false]);
  expect(matcher.logs.map(({ message }) => message).join()).toContain('compare int with double');
});

test('an expression that fails gives 500, and a log entry with the cause', async () => {
  expect((await sites.send(FAILING, '/?n=x')).status).toBe(500);
  expect(sites.server.logs.some(({ message }) => /expression .* failed/.test(message))).toBe(true);
});

test('a client cannot ask for a huge range', async () => {
  expect((await sites.send(RANGE, '/?n=3')).text).toBe('yes');
  expect((await sites.send(RANGE, '/?n=1000000000')).status).toBe(500);
});

test("a plugin's matcher is a function, which is asked once even if it has to wait", async () => {
  const asked = [];
  const later = (word) => ({ match: async (request) => asked.push(word) && request.path === word });
  const plugins = [pluginOf({ 'http.matchers.later': later })];
  const expression = "later('/a') || later('/b') || later('/c')";
  await using matcher = await startMatcher({ expression }, { plugins });
  expect(await matcher.matches('/b')).toBe(true);
  expect(asked).toEqual(['/a', '/b']);
  expect(await matcher.matches('/d')).toBe(false);
});

test.each([
  ["pth('/a')", 'unknown function pth(); did you mean "path"?'],
  ["false && {path}.startWith('/')", 'did you mean "startsWith"?'],
  ['{path}.startsWith()', 'cannot be called with these arguments'],
  ['{method} == GET', 'unknown name GET'],
  ['{path}', 'must give true or false'],
  ['cel.bind(a, true, 1)', 'must give true or false'],
  ['1 + 1', 'must give true or false'],
  ["true ? 'a' : false", 'must give true or false'],
  ['[1].map(x, x > 0)', 'must give true or false'],
  ["{path}.matches('(')", 'is not a regular expression'],
  ['path_regexp({query.p})', 'cannot take {http.request.uri.query.p}'],
  ['path(1)', 'can be only text'],
  ["header('A')", 'cannot be called with these arguments'],
  ['{path}.startsWith(1)', 'startsWith() cannot be called with these arguments: (dyn, int)'],
  ['{path}.lowerAscii() > 1', '> cannot be called with these arguments: (string, int)'],
  ["int({query.n}) == '1'", 'it compares int with string, which are never equal'],
  ["size({path}) in ['1', '2']", 'it compares int with string'],
  ["{path}.split('/').exists(part, part == 1)", 'it compares string with int'],
  ["{path} in '/a'", 'a list or a map is needed where there is a string'],
  ["path('/a') && 'true'", 'true or false is needed where there is a string'],
  ["{http.request.duration} > duration('soon')", 'in the expression'],
  ['{path} ==', 'in the expression'],
])('%s is refused on load', async (expression, message) => {
  const refusal = await refusalOf(site(expression));
  expect(refusal).toContain(message);
  expect(refusal).toContain('Caddyfile:2');
});

test('text without braces, backslashes and comments is CEL already', () => {
  const property = fc.property(fc.string({ unit: 'binary-ascii', size: 'medium' }), (text) => {
    const plain = text.replace(/[{\\/]/g, '');
    return typeof toCel(text) === 'string' && toCel(plain) === plain;
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
