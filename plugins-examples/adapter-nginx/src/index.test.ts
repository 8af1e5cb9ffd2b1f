import { readFile } from 'node:fs/promises';
import path from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { ConfigError, describeError } from '../../../sdk/index.ts';
import { send, startServer } from '../../../test/kit/index.ts';
import { rawClient } from '../../../test/support/backends.ts';
import { selfSigned } from '../../../test/support/daemons.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const server = await startServer(
  {},
  {
    plugins: [plugin],
    files: {
      'sites/b.conf': Buffer.from('\ufeffserver {\r\n listen 82;\r\n tuning on;\r\n}', 'utf16le'),
      'sites/a.conf': 'server { listen 81; include part; }',
      'sites/.a.conf': 'a hidden file',
      part: '\n\nreturn 204;',
      broken: '\nroot;',
      loop: 'include loop;',
      'www/list/page.css': 'a {}',
    },
  },
);
afterAll(() => server.stop());

const adapt = (text, file = 'nginx.conf') =>
  server.host.adapt('nginx', text, path.resolve(server.dir, file));
const refusal = (text) =>
  adapt(text).then(
    () => 'accepted',
    (error) => describeError(error).replaceAll(`${server.dir}/`, ''),
  );
const serversOf = ({ json }) => Object.values(json.apps.http.servers);
const LISTEN = `listen 127.0.0.1:${server.port}`;
const serve = async (text) => server.reload((await adapt(text)).json);

describe('refuses with the line', () => {
  test.each([
    ['auth_basic "members";', 'could open access'],
    ['auth_request /check;', 'could open access'],
    ['ssl_verify_client on;', 'could open access'],
    ['location / { uwsgi_pass app; }', 'could open access'],
    ['access_by_lua_file check.lua;', 'could open access'],
    ['set_real_ip_from 10.0.0.1; deny 192.0.2.1;', 'could open access'],
    [
      'set_real_ip_from 10.0.0.1; if ($remote_addr = 192.0.2.1) { return 403; }',
      'could open access',
    ],
    ['satisfy any;', 'could open access'],
    ['sendfile on\ndeny all;', 'lacks its ";" before "deny"'],
    ['deni all;', 'did you mean "deny"'],
    ['deny 10.0.0.0/33;', 'not an address'],
    ['if ($geoip_country_code = XX) { return 403; }', '$geoip_country_code is unknown'],
    ['if (-x /a) { return 403; }', 'is not supported'],
    ['if ($uri) { deny all; }', '"deny" is not allowed in if'],
    ['location ~ /(?!public)x { deny all; }', 'RE2 has no lookaround'],
    ['rewrite (a)\\1 /b;', 'RE2 has no lookaround'],
    ['root /srv deny all;', 'too many arguments'],
    ['location /a { } location ^~ /a { }', 'is given twice'],
    ['location /a { location /b { } }', 'is outside "/a"'],
    ['location ~ a { proxy_pass http://127.0.0.1/b; }', 'cannot have a URI'],
    ['location / { proxy_pass 127.0.0.1; }', 'must start with http://'],
    ['root /a; root /b;', 'repeats "root"'],
    ['listen 443 ssl;', 'has no "ssl_certificate"'],
    ['listen 70000;', 'not an address to listen on'],
    ['expires soon;', 'not a time'],
    ['expires @25h;', 'not a time'],
    ['expires created 1h;', 'expected "modified"'],
    ['return 200 “hello”;', 'curly quote'],
    ['return 200 "open;', 'never closed'],
    ['return 200', 'lacks its ";"'],
    ['include none;', 'cannot include none'],
  ])('%s', async (line, message) => {
    const error = await refusal(`server {\n${line}\n}`);
    expect(error).toMatch(/^nginx\.conf:2: /);
    expect(error).toContain(message);
  });
});

test('the directive env is not taken for a mistyped deny', async () => {
  expect((await adapt('env TZ; http { server { } }')).warnings).toHaveLength(1);
});

test('a guard that is switched off is no error', async () => {
  expect((await adapt('server { auth_basic off; satisfy all; }')).warnings).toEqual([]);
});

test('includes are read in order, in any Unicode encoding, and keep their own lines', async () => {
  const config = await adapt('http { include sites/*.conf; include none/*; }');
  expect(serversOf(config).map(({ listen }) => listen)).toEqual([['tcp4/:81'], ['tcp4/:82']]);
  expect(config.warnings).toMatchObject([
    {
      message: expect.stringContaining('tuning'),
      source: { file: path.join(server.dir, 'sites/b.conf'), line: 3 },
    },
  ]);
  expect(await refusal('server { include broken; }')).toMatch(/^broken:2: .*from nginx.conf:1/s);
  expect(await refusal('include loop;')).toContain('includes itself');
});

test('a site file finds its includes beside the nginx.conf above it', async () => {
  const config = await adapt('server { include part; }', 'sites-enabled/site');
  expect(JSON.stringify(config.json)).toContain('"status_code":204');
});

test('a value that a module refuses is traced to its line', async () => {
  const config = await adapt(`server {\n${LISTEN};\nadd_header "a b" 1;\n}`);
  config.json.admin = { disabled: true };
  await expect(server.host.load(config)).rejects.toMatchObject({ source: { line: 3 } });
});

test.each([
  ['listen 80; listen [::]:80;', [[':80']]],
  ['listen [::]:80;', [['tcp6/:80']]],
  ['listen 127.0.0.1; listen [::1]:81;', [['127.0.0.1:80', '[::1]:81']]],
  ['listen 127.0.0.1:80; listen *:80;', [['tcp4/:80']]],
  ['listen unix:/run/a.sock;', [['unix//run/a.sock']]],
])('"%s" opens %j, and no port for automatic HTTPS', async (lines, addresses) => {
  const servers = serversOf(await adapt(`server { server_name example.com; ${lines} }`));
  expect(servers.map(({ listen }) => listen)).toEqual(addresses);
  expect(servers[0].automatic_https).toEqual({ disable: true });
});

test.for([
  ['deny 10.0.0.1; deny 127.0.0.0/8; allow 127.0.0.1;', 403],
  ['allow 10.0.0.1; deny 10.0.0.2; allow 10.0.0.3; allow 127.0.0.1; deny all;', 200],
  ['allow 10.0.0.1; deny 10.0.0.2; allow 10.0.0.3; deny 127.0.0.1; allow all;', 403],
  ['allow 127.0.0.1; location / { try_files /none @named; } location @named { deny all; }', 403],
])('the first access rule that fits decides: %s', async ([rules, status]) => {
  await serve(`server { ${LISTEN}; root www; ${rules} }`);
  expect((await server.send('/list/page.css')).status).toBe(status);
});

test('a lone server block knows the usual types, and lists folders', async () => {
  await serve(`server { ${LISTEN}; location /files/ { alias www/; autoindex on; } }`);
  const file = await server.send('/files/list/page.css');
  expect(file.headers['content-type']).toMatch(/^text\/css/);
  expect((await server.send('/files/list/')).text).toContain('page.css');
});

test('a request without a host gets the name of its server as $host', async () => {
  await serve(`server { ${LISTEN}; server_name shop.test; return 200 "[$host]"; }`);
  using client = rawClient(server.port, 'GET / HTTP/1.0\r\n\r\n');
  await expect.poll(() => client.text).toContain('[shop.test]');
});

test('an alias without its last slash does not lead out of its folder', async () => {
  await serve(`server { ${LISTEN}; location /files { alias www/; } }`);
  expect((await server.send('/files/list/page.css')).status).toBe(200);
  expect((await server.send('/files../part')).status).toBe(404);
});

test.skipIf(lacks('openssl'))('each server shows its own certificate', async () => {
  const block = (name, names) => {
    selfSigned(server.dir, name);
    return `server { ${LISTEN} ssl http2; server_name ${names}; return 200 "${name} $https";
      ssl_certificate ${name}.crt; ssl_certificate_key ${name}.key; }`;
  };
  await serve(block('one', 'one.test') + block('two', '*.wild.test two.test'));
  const hosts = { 'two.test': 'two', 'a.b.wild.test': 'two', 'other.test': 'one', '[::1]': 'one' };
  for (const [host, name] of Object.entries(hosts)) {
    const ca = await readFile(path.join(server.dir, `${name}.crt`));
    const tls = { ca, checkServerIdentity: () => undefined };
    const reply = await send(server.port, '/', { headers: { host }, tls, http2: true });
    expect(reply.text).toBe(`${name} on`);
  }
});

test('quic turns HTTP/3 on beside ssl, and is a warning without it', async () => {
  const keys = 'ssl_certificate a.crt; ssl_certificate_key a.key;';
  const config = await adapt(`server { listen 443 quic; listen 443 ssl; listen 81 quic; ${keys} }`);
  expect(serversOf(config).map(({ protocols }) => protocols)).toEqual([['h1', 'h2', 'h3']]);
  expect(config.warnings).toMatchObject([{ message: expect.stringMatching('HTTP/3') }]);
});

test.skipIf(lacks('nginx'))("Debian's own nginx.conf is read with only warnings", async () => {
  const file = '/etc/nginx/nginx.conf';
  const config = await adapt(await readFile(file, 'utf8'), file);
  expect(serversOf(config).map(({ listen }) => listen)).toEqual([[':80']]);
  expect(config.warnings.map(({ source }) => source.text.trim())).toContain('sendfile on;');
});

test('any bytes or words give a config or an error with a line', async () => {
  const words = `location if ( ) $uri $a set map return rewrite try_files proxy_pass http://a/ alias
    root error_page = 404 ~ / @a -f "" ' \\ # { { } } ; ; ; listen server_name *.a deny all`;
  const soup = fc.array(fc.constantFrom(...words.split(/\s+/)), { maxLength: 12 });
  const texts = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes).toString()),
    soup.map((list) => `server { ${list.join(' ')}; }`),
  );
  const isLocated = (error) => error instanceof ConfigError && error.source.line >= 1;
  const property = fc.asyncProperty(texts, (text) =>
    adapt(text).then((config) => serversOf(config).length > 0, isLocated),
  );
  await fc.assert(property, { seed: 1, numRuns: 2000 });
});
