import { expect, test } from 'vitest';
import { defineModule, field } from '../../../../sdk/index.ts';
import { adapterWith, valuesOf } from '../../../../test/support/caddyfile.ts';

const schema = field.object({
  text: field.string(''),
  count: field.integer(''),
  ratio: field.number(''),
  on: field.boolean(''),
  wait: field.duration(''),
  most: field.size(''),
  mode: field.choice(['fast', 'slow'], ''),
  names: field.strings(''),
  labels: field.map(field.strings(''), ''),
  inner: field.object({ depth: field.integer('') }),
  store: field.module('storage', ''),
  stores: field.modules('storage', ''),
  when: field.matcherSets(''),
  routes: field.routes(''),
});

const module = (id, caddyfile, own = {}) =>
  defineModule({ id, description: '', schema: own, caddyfile, provision: () => ({}) });

const handlerModule = (name, parse, order = { before: 'respond' }) =>
  module(`http.handlers.${name}`, { directive: name, order, parse });

const { config, handler, json, refusal, routes } = adapterWith(
  [
    handlerModule('all', (line) => line.options(schema, { depth: 'inner.depth' })),
    handlerModule('scalars', (line) => ({
      values: Array.from({ length: line.remaining }, () => line.scalar()),
    })),
    handlerModule('broken', () => JSON.parse('{')),
    handlerModule('early', () => ({}), { before: 'later' }),
    handlerModule('later', () => ({}), { after: 'root' }),
    module('http.handlers.loose', { directive: 'loose', parse: () => ({}) }),
    handlerModule('needy', (line) => line.addToApp('tally', { words: ['x'], nested: { a: 1 } })),
    module('storage.plain', undefined, field.object({ root: field.string('') })),
    module('http.matchers.named', { parse: (line) => [line.matcherName] }),
    module('tally', {
      option: 'tally',
      parse: (line, previous) => ({ words: [...(previous?.words ?? []), line.arg()] }),
    }),
  ],
  { knownPlugins: () => [{ package: '@org/far', modules: ['storage.far'], directives: ['far'] }] },
);

test.each([
  ['text "a b" ; count -3 ; ratio .5 ; on', { text: 'a b', count: -3, ratio: 0.5, on: true }],
  ['count 0 ; on off', { count: 0, on: false }],
  ['wait 1m1ms ; most 2KiB ; mode slow', { wait: 60_001_000_000, most: 2048, mode: 'slow' }],
  ['names a b ; names c', { names: ['a', 'b', 'c'] }],
  ['labels a 1 ; labels { ; a 2 ; b 3 ; }', { labels: { a: ['1', '2'], b: ['3'] } }],
  ['labels __proto__ a', JSON.parse('{ "labels": { "__proto__": ["a"] } }')],
  ['inner { ; depth 1 ; }', { inner: { depth: 1 } }],
  ['depth 2', { inner: { depth: 2 } }],
  ['store plain { ; root /a ; }', { store: { module: 'plain', root: '/a' } }],
  ['stores plain ; stores { ; plain ; }', { stores: [{ module: 'plain' }, { module: 'plain' }] }],
  ['when host a ; when { ; host b ; host c ; }', { when: [{ host: ['a'] }, { host: ['b', 'c'] }] }],
  ['routes { ; abort ; }', { routes: [{ handle: [{ handler: 'static_response', abort: true }] }] }],
])('the block %j is read by the schema', async (block, expected) => {
  expect(await handler(`all { ; ${block} ; }`)).toEqual({ handler: 'all', ...expected });
});

test.each([
  ['all { ; txt a ; }', '3: all has no option "txt"; did you mean "text"?'],
  ['all { ; constructor ; }', '3: all has no option "constructor"'],
  ['all { ; text ; }', '3: text is missing its value'],
  ['all { ; text a b ; }', '3: text does not expect the argument "b"'],
  ['all { ; text a { ; b ; } ; }', '3: text takes no block'],
  ['all { ; count 1.5 ; }', '3: "1.5" is not a whole number'],
  ['all { ; wait 5 ; }', '3: "5" is not a duration'],
  ['all { ; mode fats ; }', '3: mode cannot be "fats"; did you mean "fast"?'],
  [
    'all { ; store far ; }',
    '3: unknown module storage.far; it comes with a plugin: tsbuild --with @org/far',
  ],
  ['far', '2: unknown directive "far"; it comes with a plugin: tsbuild --with @org/far'],
  ['broken', '2: Expected property name'],
  ['loose', '2: the directive "loose" has no place in the order'],
  [
    'redir /new',
    '2: redir is missing its target; "/new" was taken for a path matcher, so write "redir * /new"',
  ],
  ['@api host a ; abort @apy', '3: the matcher @apy is not defined; did you mean "@api"?'],
  [
    'all { ; text {$TSDDY_UNSET}{$TSDDY_UNSET_TOO:} ; }',
    '3: text is missing its value; the environment has no value for {$TSDDY_UNSET}\n',
  ],
  ['@a hots a', '2: unknown matcher "hots"; did you mean "host"?'],
  ['@a host a ; handle { ; @a host b ; }', '4: the matcher @a is defined twice'],
  ['handle { ; @a host b ; } ; abort @a', '5: the matcher @a is not defined'],
  ['handle { ; tls internal ; }', '3: tls must stand directly in a site block'],
])('%j is refused at its line', async (text, message) => {
  expect(await refusal(`:80 ; ${text}`)).toContain(`Caddyfile:${message}`);
});

test('words without quotes may be numbers and booleans', async () => {
  const { values } = await handler('scalars 1 -2.5 true "1" `true` 0x1 12345678901234567890');
  expect(values).toEqual([1, -2.5, true, '1', 'true', '0x1', '12345678901234567890']);
});

test('shorthands are written out in sites, but not in global options', async () => {
  const text = '{path}{?query}{labels.1}{re.a.1}{file.base}{file.a.txt}{err.status_code}{other}';
  expect((await handler(`respond ${text}`)).body).toBe(
    '{http.request.uri.path}{http.request.uri.prefixed_query}{http.request.host.labels.1}' +
      '{http.regexp.a.1}{http.request.uri.path.file.base}{file.a.txt}{http.error.status_code}{other}',
  );
  expect(await json('{ ; tally {path} ; }')).toEqual({ apps: { tally: { words: ['{path}'] } } });
});

test('a named matcher can be used before it is defined, and in inner blocks', async () => {
  const made = await routes('route { ; abort @it ; } ; @it { ; named ; host a ; }');
  expect(valuesOf('match', made)).toEqual([[{ named: ['it'], host: ['a'] }]]);
});

test('a quoted word alone is an expression', async () => {
  const [{ match }] = await routes('@it `{method} == "GET"` ; abort @it');
  expect(match).toEqual([{ expression: { expr: '{http.request.method} == "GET"', name: 'it' } }]);
});

test("plugins' directives run where they say, unless the option order says otherwise", async () => {
  const site = ':80 { ; abort ; later ; early ; root * a ; }';
  const handlers = async (text) => valuesOf('handler', await json(text)).join(' ');
  expect(await handlers(site)).toBe('vars early later static_response');
  expect(await handlers(`{ ; order later last ; order abort first ; } ; ${site}`)).toBe(
    'static_response vars early later',
  );
  expect(await handlers(site)).toBe('vars early later static_response');
  expect(await handlers(':80 { ; route { ; loose ; } ; }')).toBe('subroute loose');
});

test("an app's option adds up over lines, and directives add what it lacks", async () => {
  const { apps } = await json('{ ; tally a ; tally b ; } ; :80 ; needy');
  expect(apps.tally).toEqual({ words: ['a', 'b'], nested: { a: 1 } });
});

test('each part of the JSON is traced to its line', async () => {
  const { locate } = await config(`{
    workers 2
    https_port 8443
    acme_ca_root a.pem
    servers {
      max_header_size 1KB
    }
  }
  (s) {
    all @a {
      count 1
    }
  }
  a.test {
    @a {
      host b.test
    }
    import s
    respond @a x
    tls {
      alpn h2
    }
  }`);
  const at = (path) => locate(path.split('/'));
  const server = 'apps/http/servers/srv0';
  const route = `${server}/routes/0/handle/0/routes/0`;
  const lines = {
    workers: 2,
    'apps/http/https_port': 3,
    'apps/tls/automation/policies/0/issuers/0/trusted_roots_pem_files/0': 4,
    [`${server}/max_header_bytes`]: 6,
    [`${route}/handle/0`]: 10,
    [`${route}/handle/0/count`]: 11,
    [`${server}/listen/0`]: 14,
    [`${server}/routes/0/match/0/host`]: 14,
    [`${route}/match/0/host/0`]: 16,
    [`${route}/handle/1/no/such/part`]: 19,
    [`${server}/tls_connection_policies/0/alpn`]: 21,
  };
  expect(Object.fromEntries(Object.keys(lines).map((key) => [key, at(key)?.line]))).toEqual(lines);
  expect(at(`${route}/handle/0`).importedFrom.line).toBe(18);
});

test('a plugin can catch a mistake in its lines, and read them in another way', async () => {
  const orElse = (read, fallback) => (line) => {
    try {
      return read(line);
    } catch {
      return { words: fallback(line) };
    }
  };
  const ownWords = (line) => line.args();
  const blockWords = (line) => line.block().flatMap((each) => [each.name, ...each.args()]);
  const storeOrWords = orElse((line) => line.module('storage', 'unknown'), ownWords);
  const lenient = adapterWith([
    handlerModule('store', storeOrWords),
    handlerModule(
      'block',
      orElse((line) => line.options(schema), blockWords),
    ),
    handlerModule(
      'nest',
      orElse((line) => ({ routes: line.routes() }), ownWords),
    ),
    module('storage.loose', { parse: storeOrWords }),
    module('tally', { option: 'tally', parse: storeOrWords }),
  ]);
  const { storage, apps } = await lenient.json(`{ ; storage loose a ; tally b ; }
    :80 { ; route { ; store c d ; block { ; e f ; } ; block { ; count ; } ; nest g { ; h ; } ; } ; }`);
  expect([storage.words, apps.tally.words]).toEqual([['a'], ['b']]);
  expect(valuesOf('words', apps.http)).toEqual([['c', 'd'], ['e', 'f'], ['count'], ['g']]);
  // The lines after a plugin's are still all read.
  expect(await refusal(':80 { ; all { ; a ; } ; b ; encode { ; c ; d ; } ; }')).toMatch(
    /no option "a".*directive "b".*encoders\.c.*encoders\.d/s,
  );
});
