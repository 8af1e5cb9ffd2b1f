import { expect, test } from 'vitest';
import { adapterWith, valuesOf } from '../../../../test/support/caddyfile.ts';

const { config, json, refusal, servers } = adapterWith();
const warnings = async (text) => (await config(text)).warnings.map(({ message }) => message).join();

test.each([
  ['A.Test', ':443', [{ host: ['a.test'] }]],
  ['http://a.test', ':80', [{ host: ['a.test'] }]],
  ['a.test:8080, ; *.b.test:8080', ':8080', [{ host: ['a.test', '*.b.test'] }]],
  ['[0:0::1]:81', ':81', [{ host: ['::1'] }]],
  ['http://{env.Host}', ':80', [{ host: ['{env.Host}'] }]],
  ['a.test/x* a.test', ':443', [{ host: ['a.test'], path: ['/x*'] }, { host: ['a.test'] }]],
  ['https://', ':443', undefined],
  ['a.test :443', ':443', undefined],
])('the address %s listens on %s', async (address, listen, match) => {
  const { srv0 } = await servers(`${address} ; abort`);
  expect([srv0.listen, srv0.routes[0].match]).toEqual([[listen], match]);
});

test('listeners with the same sites make one server', async () => {
  const text = `{ ; default_bind 127.0.0.1 [::1] ; http_port 8080 ; }
    a.test, http://a.test { ; } ; b.test { ; bind unix//run/b.sock|0660 tcp4/10.0.0.1:9 ; }`;
  expect(valuesOf('listen', await json(text))).toEqual([
    ['127.0.0.1:443', '[::1]:443'],
    ['127.0.0.1:8080', '[::1]:8080'],
    ['tcp4/10.0.0.1:443', 'unix//run/b.sock|0660'],
  ]);
});

test('exact hosts are tried before wildcards, and those before any host', async () => {
  const sites = [':443', '*.a.test', 'a.test', '*.long.a.test', 'www.a.test'];
  const made = await json(sites.map((each) => `${each} { ; respond ${each} ; }`).join(' ; '));
  expect(valuesOf('body', made).join(' ')).toBe('www.a.test a.test *.long.a.test *.a.test :443');
});

test('a host matcher of a site for any host stays below the top level', async () => {
  const [route] = (await servers(':443 ; @a host a.test ; abort @a')).srv0.routes;
  expect([route.match, route.handle[0].handler]).toEqual([undefined, 'subroute']);
});

test('an http:// site on another port is kept from automatic HTTPS', async () => {
  const { srv0, srv1 } = await servers('{ ; auto_https disable_certs ; } ; http://a, http://b:81');
  expect(srv0.automatic_https).toEqual({ disable_certificates: true });
  expect(srv1.automatic_https).toEqual({ disable_certificates: true, skip: ['b'] });
});

test("a listener's own servers block replaces the general one", async () => {
  const made = await servers(`{
    servers { ; log_credentials ; timeouts { ; idle 1s ; write_idle 2s 10 ; } ; }
    servers :82 { ; name api ; strict_sni_host insecure_off ; 0rtt off ; protocols h1 h2c ; }
  } ; :81 { ; } ; :82 { ; }`);
  expect(made).toEqual({
    srv0: {
      listen: [':81'],
      logs: { should_log_credentials: true },
      idle_timeout: 1e9,
      write_idle_timeout: 2e9,
      write_min_rate: 10,
    },
    api: { listen: [':82'], strict_sni_host: false, allow_0rtt: false, protocols: ['h1', 'h2c'] },
  });
});

test('the general options reach the top of the JSON, in any order', async () => {
  const text = '{ ; persist_config off ; admin :1 { ; origins a b ; } ; workers 2 ; debug ; }';
  expect(await json(text)).toEqual({
    admin: { listen: ':1', origins: ['a', 'b'], config: { persist: false } },
    workers: 2,
    logging: { logs: { default: { level: 'DEBUG' } } },
  });
});

test('each log takes the requests of its hosts, which the default log then leaves out', async () => {
  const { logging, apps } = await json(`{ ; log { ; exclude x ; } ; }
    a.test { ; log { ; output stdout ; } ; log audit { ; level warn ; hostnames *.a.test ; } ; }
    b.test { ; log ; } ; c.test { ; } ; :443 { ; }`);
  expect(apps.http.servers.srv0.logs).toEqual({
    logger_names: { 'a.test': ['log0'], '*.a.test': ['audit'], 'b.test': [''] },
    skip_hosts: ['c.test'],
    skip_unmapped_hosts: true,
  });
  expect(logging.logs).toEqual({
    default: { exclude: ['http.log.access.audit', 'http.log.access.log0', 'x'] },
    log0: { writer: { output: 'stdout' }, include: ['http.log.access.log0'] },
    audit: { level: 'warn', include: ['http.log.access.audit'] },
  });
});

test.each([
  ['{ ; servers :81 { ; trace ; } ; } ; :82', 'no site listens on :81'],
  ['{ ; servers { ; protocol { ; allow_h2c ; } ; } ; } ; :82', 'the protocol block is deprecated'],
  ['{ ; auto_https prefer_wildcard ; }', 'prefer_wildcard has no effect any more'],
  ['{ ; on_demand_tls { ; ask http://a ; burst 5 ; } ; }', 'burst is deprecated'],
  ['http://a.test ; tls internal', 'tls has no effect'],
  ['a.test/x', 'the path in the address a.test/x is deprecated'],
  [':81 ; log { ; sampling { ; interval 300 ; } ; }', 'is in nanoseconds'],
  ['0.0.0.0:81', 'bind chooses an interface'],
  ['{ ; debug true ; }', '"true" has no effect: debug is on'],
  [':81 ; header Cache-Control no-cache, no-store, private', '"private" has no effect'],
  [':81 ; header A=1', '"A=1" is not a header name'],
  [':81 ; header "A: 1"', '"A: 1" is not a header name'],
])('%j works, with a warning', async (text, warning) => {
  expect(await warnings(text)).toContain(warning);
});

test.each([
  [
    'a.test { ; } ; b.test a.test { ; }',
    '3: the site a.test is defined twice; first at Caddyfile:1',
  ],
  ['a.test ; abort ; b.test', '3: unknown directive "b.test"; if it begins a new site'],
  ['a.test,b.test', '1: "a.test,b.test" is not a site address'],
  ['a.test, { ; }', '1: an address must follow the comma'],
  ['a.test:65536', '1: "65536" is not a port'],
  ['ws://a.test', '1: a site cannot have the scheme ws://; use http://'],
  ['https://a.test:80', '1: https://a.test:80 is on the port for HTTP'],
  ['https://a.test:81 { ; } ; :81 { ; }', '3: :81 is HTTP and https://a.test:81 is HTTPS'],
  ['respond hello', '1: the directive "respond" stands where a site address should'],
  ['@a host a', '1: the matcher @a must be defined inside a site block'],
  [':80 { ; } ; { ; debug ; }', '3: a block without an address holds the global options'],
  [':80 ; bind {$UNSET}', '2: bind needs at least one argument'],
  ['{ ; emial a@a.test ; }', '2: unknown global option "emial"; did you mean "email"?'],
  ['{ ; respond a ; }', '2: unknown global option "respond"; it is a directive'],
  ['{ ; servers { ; name a ; } ; }', '2: a name is for one server'],
  [
    '{ ; servers :81 { ; name srv1 ; } ; } ; :81 { ; } ; :82 { ; }',
    '2: two servers are named "srv1"',
  ],
  ['{ ; log ; log ; }', '3: the log "default" is defined twice'],
])('%j is refused at its line', async (text, message) => {
  expect(await refusal(text)).toContain(`Caddyfile:${message}`);
});

test('of an option that a log has twice the later counts, with a warning', async () => {
  const text = ':80 ; log { ; level info ; level warn ; }';
  expect(valuesOf('level', await json(text))).toEqual(['warn']);
  expect(await warnings(text)).toContain('this replaces the earlier level');
});

test('the lines of a long matcher add up in order', async () => {
  const numbers = [...Array(20_000).keys()];
  const lines = numbers.map((n) => `header X-${n} a ; path /${n}`).join(' ; ');
  const [{ header, path }] = (await servers(`:80 ; @m { ; ${lines} ; } ; abort @m`)).srv0.routes[0]
    .match;
  expect(Object.keys(header).join()).toBe(numbers.map((n) => `X-${n}`).join());
  expect(path.join()).toBe(numbers.map((n) => `/${n}`).join());
});
