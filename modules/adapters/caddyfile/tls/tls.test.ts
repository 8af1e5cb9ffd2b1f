import { expect, test } from 'vitest';
import { defineModule, field } from '../../../../sdk/index.ts';
import { adapterWith } from '../../../../test/support/caddyfile.ts';

const provider = (name) =>
  defineModule({
    id: `dns.providers.${name}`,
    description: '',
    schema: field.object({ token: field.string('') }),
    provision: () => ({}),
  });

const { json, refusal, servers } = adapterWith([provider('one'), provider('two')]);
const tlsApp = async (text) => (await json(text)).apps.tls;
const policies = async (text) => (await tlsApp(text))?.automation?.policies;
const connections = async (text) => (await servers(text)).srv0.tls_connection_policies;
const internal = [{ module: 'internal' }];
const zerossl = 'https://acme.zerossl.com/v2/DV90';

test.each([
  ['sites with the defaults need none', 'a.test { ; } ; localhost { ; }', undefined],
  [
    'sites that are alike share one',
    'a.test { ; tls internal ; } ; b.test:81 { ; tls internal ; }',
    [{ subjects: ['a.test', 'b.test'], issuers: internal }],
  ],
  [
    'the general one takes in those like it',
    '{ ; local_certs ; } ; a.test',
    [{ issuers: internal }],
  ],
  [
    'a name of a tailnet does not keep the global CA from the other names of its site',
    '{ ; acme_ca https://ca.test ; } ; a.tail1.ts.net, b.test',
    [{ issuers: [{ module: 'acme', ca: 'https://ca.test' }] }],
  ],
  [
    'a host comes before the wildcard that covers it, whatever stands between',
    '*.a.test { ; tls internal ; } ; *.b { ; } ; x.a.test:8443 { ; tls { ; on_demand ; } ; }',
    [
      { subjects: ['x.a.test'], on_demand: true },
      { subjects: ['*.a.test'], issuers: internal },
      { subjects: ['*.b'] },
    ],
  ],
  [
    'a wildcard that joins an earlier policy does not hide a host',
    'long.other.test { ; } ; x.a.test { ; tls internal { ; force_automate ; } ; } ; *.a.test { ; }',
    [{ subjects: ['x.a.test'], issuers: internal }, { subjects: ['long.other.test', '*.a.test'] }],
  ],
  [
    'longer names come first, and a public one with the defaults keeps its policy',
    'a.test { ; tls internal ; } ; bb.test { ; } ; localhost { ; } ; ccc.test { ; tls internal ; }',
    [{ subjects: ['ccc.test', 'a.test'], issuers: internal }, { subjects: ['bb.test'] }],
  ],
  [
    'a local name never shares the default issuers with a public one',
    'a.test { ; tls { ; key_type p384 ; } ; } ; localhost { ; tls { ; key_type p384 ; } ; }',
    [
      { subjects: ['localhost'], key_type: 'p384' },
      { subjects: ['a.test'], key_type: 'p384' },
    ],
  ],
  [
    'a local name beside an address for any host keeps its settings',
    ':443, localhost { ; tls { ; key_type p384 ; } ; }',
    [{ subjects: ['localhost'], issuers: internal, key_type: 'p384' }],
  ],
  [
    'a second port of a host that says nothing leaves the host to the first',
    '{ ; key_type p384 ; } ; a.test:81 { ; } ; a.test { ; tls internal ; }',
    [{ subjects: ['a.test'], issuers: internal, key_type: 'p384' }, { key_type: 'p384' }],
  ],
  [
    'an email address adds ZeroSSL, for public names only',
    '{ ; email me@a.test ; } ; a.test, localhost',
    [
      {
        subjects: ['a.test'],
        issuers: [
          { module: 'acme', email: 'me@a.test' },
          { module: 'acme', email: 'me@a.test', ca: zerossl },
        ],
      },
      { subjects: ['localhost'], issuers: internal },
    ],
  ],
  [
    'a lifetime alone reaches the default issuer',
    '{ ; cert_lifetime 1s ; } ; a.test',
    [{ subjects: ['a.test'], issuers: [{ module: 'acme', certificate_lifetime: 1e9 }] }],
  ],
])('automation policies: %s', async (_, text, expected) => {
  expect(await policies(text)).toEqual(expected);
});

test("a site's ACME settings are laid over the global ones", async () => {
  const [{ issuers }] = await policies(`{
    acme_ca https://ca.test ; acme_ca_root global.pem ; http_port 81 ; tls_resolvers 127.0.0.1
    acme_dns one { ; token secret ; }
  } ; a.test ; tls { ; ca_root own.pem ; dns two ; propagation_timeout -1 ; }`);
  expect(issuers).toEqual([
    {
      module: 'acme',
      ca: 'https://ca.test',
      trusted_roots_pem_files: ['own.pem', 'global.pem'],
      challenges: {
        dns: { provider: { name: 'two' }, propagation_timeout: -1, resolvers: ['127.0.0.1'] },
      },
    },
  ]);
});

test('interval and burst limit the orders on demand', async () => {
  const text = '{ ; on_demand_tls { ; ask http://a ; interval 1s ; burst 5 ; } ; }';
  const { on_demand } = (await json(text)).apps.tls.automation;
  expect(on_demand.rate_limit).toEqual({ interval: 1e9, burst: 5 });
});

test("challenges follow the ports and each site's own bind", async () => {
  const text = '{ ; cert_issuer acme ; https_port 444 ; } ; a.test { ; bind ::1 ; } ; b.test { ; }';
  const port = { 'tls-alpn': { alternate_port: 444 } };
  expect(await policies(text)).toEqual([
    {
      subjects: ['a.test'],
      issuers: [{ module: 'acme', challenges: { ...port, bind_host: '::1' } }],
    },
    { issuers: [{ module: 'acme', challenges: port }] },
  ]);
});

test('a certificate file is loaded once, and chosen by its tag', async () => {
  const text = 'a.test { ; tls c.pem k.pem ; } ; b.test { ; tls c.pem k.pem ; }';
  expect(await tlsApp(text)).toEqual({
    certificates: { load_files: [{ certificate: 'c.pem', key: 'k.pem', tags: ['cert0'] }] },
  });
  expect(await connections(text)).toEqual([
    { match: { sni: ['a.test', 'b.test'] }, certificate_selection: { any_tag: ['cert0'] } },
    {},
  ]);
});

test('hosts beside an address for any host still get certificates', async () => {
  expect(await tlsApp(':443, localhost, a.test')).toMatchObject({
    certificates: { automate: ['a.test', 'localhost'] },
    automation: {
      policies: [{ subjects: ['a.test'] }, { subjects: ['localhost'], issuers: internal }],
    },
  });
});

const guarded = 'tls { ; alpn h2 ; client_auth { ; mode require ; } ; }';
const guard = { alpn: ['h2'], client_authentication: { mode: 'require' } };

test.each([
  ['automatic HTTPS needs none', 'a.test ; tls internal', undefined],
  ['without it there is a general one', '{ ; auto_https off ; } ; a.test', [{}]],
  ['a site for any host needs one', ':81 ; tls internal', [{}]],
  [
    'the default name also takes handshakes without one',
    '{ ; default_sni a.test ; } ; a.test ; tls internal',
    [{ match: { sni: ['', 'a.test'] }, default_sni: 'a.test' }, { default_sni: 'a.test' }],
  ],
  [
    'two lines of a site add up',
    'a.test ; tls a.pem a.key ; tls b.pem b.key',
    [{ match: { sni: ['a.test'] }, certificate_selection: { any_tag: ['cert0', 'cert1'] } }, {}],
  ],
  [
    "only a host with its own site is exempt from a wildcard's client authentication",
    `*.a.test { ; ${guarded} ; } ; open.a.test { ; } ; b.test { ; }`,
    [
      { match: { sni: ['open.a.test'] }, alpn: ['h2'] },
      { match: { sni: ['*.a.test'] }, ...guard },
      {},
    ],
  ],
  [
    'a second line does not exempt the site from its own client authentication',
    `*.a.test, x.a.test { ; tls internal ; ${guarded} ; }`,
    [{ match: { sni: ['*.a.test', 'x.a.test'] }, ...guard }, {}],
  ],
])('connection policies: %s', async (_, text, expected) => {
  expect(await connections(text)).toEqual(expected);
});

test('skip_install_trust marks every CA, or else the default one', async () => {
  const authorities = async (text) => (await json(text)).apps.pki.certificate_authorities;
  expect(await authorities('{ ; skip_install_trust ; }')).toEqual({
    local: { install_trust: false },
  });
  const text =
    '{ ; skip_install_trust ; pki { ; ca own { ; root_cn R ; root { ; cert c ; } ; } ; } ; }';
  expect(await authorities(text)).toEqual({
    own: { root_common_name: 'R', root: { certificate: 'c' }, install_trust: false },
  });
});

test.each([
  ['a.test ; tls', '2: tls needs an argument or a block'],
  ['a.test ; tls off', '2: tls cannot be "off"; begin the address with http://'],
  [
    'a.test ; tls internal { ; ca https://ca.test ; }',
    '2: internal, ACME settings and issuer exclude',
  ],
  ['a.test ; tls { ; dns_ttl 1m ; }', '2: the DNS challenge has no provider'],
  ['a.test ; tls { ; protocols tls1.1 ; }', '3: protocols cannot be "tls1.1"'],
  ['a.test ; tls { ; client_auth { ; trusted_ca_cert_file none.pem ; } ; }', '4: ENOENT'],
  [
    'a.test ; tls { ; alpn a ; } ; tls { ; alpn b ; }',
    '5: two tls directives for the same hosts differ',
  ],
  [
    'a.test { ; tls internal ; } ; a.test:81 { ; tls me@a.test ; }',
    '2: sites differ in how a.test',
  ],
  ['{ ; local_certs ; } ; :443 ; tls me@a.test', '5: a site without a host sets the issuers'],
  ['{ ; local_certs ; cert_issuer acme ; }', '2: local_certs and cert_issuer exclude each other'],
  ['{ ; acme_dns ; }', '2: acme_dns has no provider'],
  ['a.*.test', '1: no certificate can be issued for "a.*.test"'],
])('%j is refused at its line', async (text, message) => {
  expect(await refusal(text)).toContain(`Caddyfile:${message}`);
});
