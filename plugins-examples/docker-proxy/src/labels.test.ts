import fc from 'fast-check';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { startModule } from '../../../test/kit/index.ts';
import { blocksOfFile, merged, textOf } from './caddyfile.ts';
import { blocksOfLabels } from './labels.ts';

const adapter = await startModule('adapters.caddyfile');
const go = await startModule('http.templates.engines.go');
afterAll(() => Promise.all([adapter.stop(), go.stop()]));
afterEach(() => vi.unstubAllEnvs());
const { parse, adapt } = adapter.instance.statements;

function blocksOf(labels, { prefix = 'caddy', upstreams = ['10.0.0.2', '10.0.0.1'] } = {}) {
  const data = { Names: ['/web'], Labels: new Map(Object.entries(labels)) };
  const workload = { name: 'container web', labels, data, upstreams: () => upstreams };
  return blocksOfLabels(workload, prefix, { parse, render: go.instance.renderText });
}

/** Labels written as `name=value`, one to a line. */
const labelsOf = (text) =>
  Object.fromEntries(text.split(/\n\s*/).map((line) => /([^=]*)=(.*)/.exec(line).slice(1)));

/** A Caddyfile on one line, with `;` between directives. */
const flat = (blocks) =>
  textOf(merged(blocks))
    .trim()
    .replace(/(?<=\{)\n\t*|\n\t*(?=\})/g, ' ')
    .replace(/\n\t*/g, '; ');

test.each([
  ['caddy=a.test\ncaddy.respond=/ "two words" 200', 'a.test { respond / "two words" 200 }'],
  ['caddy=a.test\ncaddy.respond=`{"a":1}`', 'a.test { respond `{"a":1}` }'],
  ['caddy.x=1\ncaddy.x.b=2 3\ncaddy.x.a=4', '{ x 1 { a 4; b 2 3 } }'],
  ['caddy.x.y.z=1', '{ x { y { z 1 } } }'],
  ['caddy.a=\ncaddy.b={{""}}\ncaddy.c=""\ncaddy.d=x ""', '{ a; b; c; d x "" }'],
  ['caddy.route_0.b=\ncaddy.route_1.a=', '{ route { a }; route { b } }'],
  ['caddy.a=\ncaddy.10_b=\ncaddy.9_c=\ncaddy.2_c=x', '{ c x; c; b; a }'],
  ['caddy.1_a=@m\ncaddy.@m.path=/x\ncaddy.2_@n=path /y', '{ @n path /y; @m { path /x }; a @m }'],
  [
    'caddy_0=a.test\ncaddy_0.import=s\ncaddy_1=(s)\ncaddy_1.tls=internal\ncaddy_2.debug=',
    '{ debug }; (s) { tls internal }; a.test { import s }',
  ],
  ['caddy_0=a.test\ncaddy_1=b.test\ncaddy_1.abort=', 'a.test { }; b.test { abort }'],
  ['caddy=import /etc/sites/*', 'import /etc/sites/*'],
  ['caddy.domains.a\\.test=www\ncaddy.{blocks\\.x}=', '{ domains { a.test www }; {blocks.x} }'],
  ['caddy.header.-Server=\ncaddy.header.X_2_y=1', '{ header { -Server; X_2_y 1 } }'],
  ['caddy.a=1 # why\ncaddyx=1\ncaddy_ingress_network=n\nmy.caddy=1', '{ a 1 }'],
  ['caddy.p={{upstreams}}', '{ p 10.0.0.1 10.0.0.2 }'],
  ['caddy.p={{upstreams 80}}', '{ p 10.0.0.1:80 10.0.0.2:80 }'],
  ['caddy.p={{upstreams https}}', '{ p https://10.0.0.1 https://10.0.0.2 }'],
  ['caddy.p=@m {{ upstreams h2c 81 }}', '{ p @m h2c://10.0.0.1:81 h2c://10.0.0.2:81 }'],
  ['port=82\ncaddy.p={{upstreams (index .Labels "port")}}', '{ p 10.0.0.1:82 10.0.0.2:82 }'],
  ['caddy.p="{{upstreams}}"', '{ p "10.0.0.1 10.0.0.2" }'],
  ['caddy={{index .Names 0 | trimPrefix "/"}}.test', 'web.test { }'],
  [
    'caddy.p={{if index .Labels "tls"}}s{{else}}{{upstreams | splitList " " | last}}{{end}}',
    '{ p 10.0.0.2 }',
  ],
])('the labels %j give %j', async (labels, caddyfile) => {
  expect(flat(await blocksOf(labelsOf(labels)))).toBe(caddyfile);
});

test('a prefix may hold dots, and is no pattern', async () => {
  const labels = { 'my.proxy_1': 'a.test', 'my.proxy_1.abort': '', myxproxy: 'b', caddy: 'c' };
  expect(flat(await blocksOf(labels, { prefix: 'my.proxy' }))).toBe('a.test { abort }');
});

test('the lines of a value are one directive, and variables are filled in', async () => {
  vi.stubEnv('DOCKER_TEST_WORDS', 'a b');
  const [{ block }] = await blocksOf({ 'caddy.x': '/ `1\n2`\r\n{$DOCKER_TEST_WORDS}\n' });
  expect(block.map(({ words }) => words.map(({ text }) => text))).toEqual([
    ['x', '/', '1\n2', 'a', 'b'],
  ]);
});

test.each([
  ['caddy.a', 'x\n}\nb.test {\nabort', 'a brace cannot stand alone'],
  ['caddy.a', 'x {\ny\n}', 'a brace cannot stand alone'],
  ['caddy.a', '{{"}"}}', 'a brace cannot stand alone'],
  ['caddy.a', '{$DOCKER_TEST_UNSET:}}', 'closes no block'],
  ['caddy.a }', '', 'a brace cannot stand alone'],
  ['caddy.a', '"open', 'never closed'],
  ['caddy.a', '{{upstream 80}}', 'did you mean "upstreams"?'],
  ['caddy.a', '{{upstreams 80 81}}', 'it takes a scheme and a port'],
  ['caddy.a', '{{.Name}}', 'a field that is missing'],
  ['caddy.a', '{{repeat 2000000 "a"}}', 'larger than 1 MiB'],
  ['caddy.#respond', 'abort', 'or a comment'],
  ['caddy.', '', 'a part of its name is empty'],
  [`caddy${'.a'.repeat(50)}`, '', 'over 50 parts'],
])('the label %j with the value %j is refused by name', async (label, value, message) => {
  await expect(blocksOf({ [label]: value })).rejects.toMatchObject({
    message: expect.stringContaining(message),
    source: { file: 'container web', text: label },
  });
});

test('no text in a label changes another site, or adds one', async () => {
  const pieces = [
    '{',
    '}',
    '"',
    '`',
    '\\',
    '\n',
    '\r',
    ' ',
    '#',
    '<<E',
    'E',
    '{$U:',
    '{$',
    'x',
    'c.test',
  ];
  const text = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((all) => all.join(''));
  const other = await blocksOf({ caddy: 'http://b.test', 'caddy.respond': 'b' });
  const routesOf = async (blocks) =>
    (await adapt(merged(blocks), 'Caddyfile')).json.apps.http.servers.srv0.routes;
  const [untouched] = await routesOf(other);
  let adapted = 0;
  await fc.assert(
    fc.asyncProperty(text, text, async (name, value) => {
      const labels = { caddy: 'http://a.test', [`caddy.vars.k${name}`]: value };
      const routes = await blocksOf(labels)
        .then((blocks) => routesOf([...blocks, ...other]))
        .catch((error) => (error.name === 'ConfigError' ? undefined : Promise.reject(error)));
      if (!routes) return;
      adapted++;
      expect(routes).toEqual([
        expect.objectContaining({ match: [{ host: ['a.test'] }] }),
        untouched,
      ]);
    }),
    { seed: 18, numRuns: 600 },
  );
  expect(adapted).toBeGreaterThan(50);
});

test.each([
  [
    'caddy=a.test, b.test\ncaddy.encode=gzip\ncaddy.reverse_proxy=one',
    'caddy=b.test a.test\ncaddy.encode=gzip\ncaddy.reverse_proxy=* two one\ncaddy.reverse_proxy.lb_policy=first',
    'a.test, b.test { encode gzip; reverse_proxy one two { lb_policy first } }',
  ],
  [
    'caddy=a\ncaddy.php_fastcgi=/x one\ncaddy.reverse_proxy=/x one',
    'caddy=a\ncaddy.php_fastcgi=/x two\ncaddy.reverse_proxy=/y two',
    'a { php_fastcgi /x one two; reverse_proxy /x one; reverse_proxy /y two }',
  ],
  [
    'caddy=a\ncaddy.route_0.abort=/x\ncaddy.route_1.reverse_proxy=one',
    'caddy=a\ncaddy.route_0.abort=/x\ncaddy.route_1.reverse_proxy=two',
    'a { route { abort /x }; route { reverse_proxy one two } }',
  ],
  ['caddy.debug=', 'caddy_3.email=a@a.test', '{ debug; email a@a.test }'],
])('two containers with %j and %j give %j', async (first, second, caddyfile) => {
  const blocks = [...(await blocksOf(labelsOf(first))), ...(await blocksOf(labelsOf(second)))];
  expect(flat(blocks)).toBe(caddyfile);
});

test.each([
  'a.test,\nb.test {\nroute {\nrespond /z 1\nrespond /a 2\n}\n}',
  'a.test, b.test\n{\nroute {\nrespond /z 1\nrespond /a 2\n}\n}',
  'a.test b.test\nroute {\nrespond /z 1\nrespond /a 2\n}',
])('the file %j keeps its order, and labels add to its site', async (text) => {
  const labels = await blocksOf({ caddy: 'a.test b.test', 'caddy.abort': '/x' });
  expect(flat([...blocksOfFile(await parse(text, 'Caddyfile')), ...labels])).toMatch(
    /^a.test,? b.test \{ route \{ respond \/z 1; respond \/a 2 \}; abort \/x \}$/,
  );
});

test('the saved Caddyfile reads back as the same words', async () => {
  const texts = ['', 'a b', '{', '#x', '<<E', 'a"b', 'a\\', 'a`b', '`a"\n b', 'TEXT "`'];
  const words = texts.map((text) => ({ text, quote: '"' }));
  const [{ block }] = await parse(textOf([{ words: [], block: [{ words }] }]), 'Caddyfile');
  expect(block.map((line) => line.words.map(({ text }) => text))).toEqual([texts]);
});
