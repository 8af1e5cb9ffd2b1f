import { expect, test } from 'vitest';
import { refusalOf, serveEach } from '../../../test/support/directives.ts';

const sent = (headers, target = '/') => [target, { headers }];
const many = Array.from({ length: 150 }, (_, i) => `Site${i}.Example`).join(' ');

/** A matcher, requests that it matches, and requests that it does not. */
const CASES = [
  ['path /a', ['/a', '/A', '/%61', '/a?b'], ['/a/', '/ab', '/%2561']],
  [
    'path /private*',
    ['/private', '//private/x', '/x/../private', '/x/%2e%2e/private', '/%2fprivate', '/./private'],
    ['/private/../x', '/x/private'],
  ],
  ['path /dir/', ['/dir/', '/dir//', '/x/../dir/'], ['/dir']],
  ['path *.css */mid/*', ['/a/b.CSS', '/a/mid/b/c'], ['/a.css/', '/a/mid']],
  ['path /a/*/c', ['/a/b/c'], ['/a/b/b/c', '/a/b%2fb/c', '/a/c']],
  ['path /v[0-9]/?/*.png', ['/v1/x/a.png'], ['/vx/x/a.png', '/v1/xy/a.png']],
  ['path /é*', ['/%C3%A9x', '/%C3%89'], ['/e']],
  ['path /a//b', ['/a//b'], ['/a/b']],
  ['path /a%2Fb', ['/a%2fb', '/A%2Fb', '/%61%2fb', '/x/%2e%2e/a%2fb'], ['/a/b', '/a%2fbc']],
  ['path /bands/%*/', ['/bands/AC%2fDC/', '/bands/x/'], ['/bands/AC/DC/']],
  ['path /100%25', ['/100%25'], ['/100%2525']],
  ['path /{header.Dir}/*', [sent({ Dir: 'A' }, '/a/b/c')], [sent({ Dir: '*' }, '/a/b')]],
  ['path_regexp ^/private/$', ['//private/', '/x/../private/', '/%70rivate/'], ['/Private/']],
  [
    'url_pattern /private/*',
    ['//private/a', '/x/%2e%2e/private/a', '/private%2fa'],
    ['/Private/a'],
  ],
  ['url_pattern /private/*', [sent({ Host: 'a:99999' }, '/private/a')], ['/']],
  ['url_pattern /A {\nignore_case\n}', ['/a?b'], ['/b']],
  ['url_pattern http://*.test/a', [sent({ Host: 'x.test' }, '/a')], ['/a']],
  ['url_pattern /a {\nbase_url http://x.test\n}', [sent({ Host: 'x.test:80' }, '/a')], ['/a']],
  [`host ${many}`, [sent({ Host: 'SITE149.example:80' })], [sent({ Host: 'site150.example' })]],
  ['method post PUT', [['/', { method: 'POST' }]], ['/']],
  ['query a=1 a=2 b=*', ['/?a=0&a=2&b'], ['/?a=1', '/?a=3&b=', '/?a=1&b=1;c', '/?a=1&b=%zz']],
  ['query ""', ['/', '/?'], ['/?a']],
  ['query a={header.A}', [sent({ A: 'x y' }, '/?a=x+y')], [sent({ A: '*' }, '/?a=x')]],
  ['header a one t*', [sent({ A: ['x', 'one'] }), sent({ A: 'two' })], ['/', sent({ A: 'One' })]],
  ['header A *mid*', [sent({ A: 'amidst' })], [sent({ A: 'mi' })]],
  ['header A', [sent({ A: '' })], ['/']],
  ['header !A', ['/'], [sent({ A: '' })]],
  ['header Host *.test', [sent({ Host: 'a.test' })], ['/']],
  ['header Transfer-Encoding chunked', [sent({ 'Transfer-Encoding': 'chunked' })], ['/']],
  ['header A {cookie.a}', [sent({ A: 'x', Cookie: 'a=x' })], [sent({ A: 'x', Cookie: 'a=*' })]],
  ['header_regexp A ^\\d+$', [sent({ A: ['x', '12'] })], ['/', sent({ A: '1x' })]],
  ['protocol http', ['/'], []],
  ['protocol https', [], ['/']],
  ['protocol http/2+', [['/', { http2: true }]], ['/']],
  ['protocol http/1.1', ['/'], [['/', { http2: true }]]],
  ['protocol grpc', [sent({ 'Content-Type': 'application/grpc+proto' })], ['/']],
  ['remote_ip private_ranges', [sent({ 'X-Forwarded-For': '192.0.2.1' })], []],
  ['client_ip 192.0.2.0/24', [sent({ 'X-Forwarded-For': '192.0.2.1' })], ['/']],
  ['tls', [], ['/']],
  ['vars number 3 4', ['/'], []],
  ['{\nvars unset x\nvars {method} GET\n}', ['/'], [['/', { method: 'PUT' }]]],
  ['vars {header.A} GET', [sent({ A: 'GET' })], [sent({ A: '{http.request.method}' })]],
  ['vars_regexp copy ^GET$', [sent({ A: 'GET' })], [sent({ A: '{http.request.method}' })]],
  ['vars_regexp {mapped} ^GET$', [sent({ A: 'GET' })], [sent({ A: '{http.request.method}' })]],
  ['not path /a /b', ['/c'], ['/a', '/b']],
  ['not {\npath /a\nquery b=*\n}', ['/a', '/c?b'], ['/a?b']],
  ['{\nnot path /a\nnot query b=*\n}', ['/c'], ['/a', '/c?b']],
];

const CAPTURES = [
  ['path_regexp ^/(\\w+)/(?P<id>\\d+)', '/u/7', '{re.1} {re.m.2} {re.id} {re.m.0}', 'u 7 7 /u/7'],
  ['path_regexp own ^/(a)(b)?', '/a', '{re.own.1}[{re.own.2}]', 'a[]'],
  ['header_regexp Host ^(\\w+)', '/', '{re.m.1}', 'localhost'],
  ['vars_regexp v {query} =(.*)', '/?a=b', '{re.v.1}', 'b'],
  ['url_pattern /books/:id', '/books/7', '{http.url_pattern.pathname.id}', '7'],
];

const site = (matcher, body = 'yes') => `@m ${matcher}\nrespond @m "${body}"`;
const sites = serveEach(
  [...CASES.map(([each]) => site(each)), ...CAPTURES.map(([each, , body]) => site(each, body))],
  {
    global: 'servers {\nprotocols h1 h2c\ntrusted_proxies static 127.0.0.1\n}',
    shared: 'vars {\nnumber 3\ncopy {header.A}\n}\nmap {header.A} {mapped} {\n~(.*) $1\n}',
  },
);

test.for(CASES)('%s matches what it should and nothing else', async ([matcher, yes, no]) => {
  const matched = [];
  for (const request of [...yes, ...no]) {
    const { text } = await sites.send(site(matcher), ...[request].flat());
    if (text === 'yes') matched.push(request);
  }
  expect(matched).toEqual(yes);
});

test.for(CAPTURES)(
  '%s leaves its groups in placeholders',
  async ([matcher, target, body, text]) => {
    expect(await sites.send(site(matcher, body), target)).toMatchObject({ text });
  },
);

test.each([
  ['path_regexp (', /Caddyfile:2: "\(" is not a regular expression/],
  ['{\npath_regexp a\npath_regexp b\n}', /Caddyfile:4: .*only one path_regexp/],
  ['remote_ip 10.0.0.300', /Caddyfile:2: "10.0.0.300" is not an IP address/],
  ['remote_ip forwarded 10.0.0.1', /use client_ip/],
  ['query a', /write a=\*/],
  ['header !A b', /Caddyfile:2: /],
  ['url_pattern /:a(', /is not a URL pattern/],
])('%j is refused with its cause', async (matcher, message) => {
  expect(await refusalOf(site(matcher))).toMatch(message);
});
