import { afterAll, beforeAll, expect, test } from 'vitest';
import cloudflare from '../../../../plugins-examples/dns-cloudflare/src/index.ts';
import desec from '../../../../plugins-examples/dns-desec/src/index.ts';
import duckDns from '../../../../plugins-examples/dns-duckdns/src/index.ts';
import route53 from '../../../../plugins-examples/dns-route53/src/index.ts';
import postgres from '../../../../plugins-examples/storage-postgres/src/index.ts';
import redis from '../../../../plugins-examples/storage-redis/src/index.ts';
import { startModule, startServer } from '../../../../test/kit/index.ts';
import { Pacing } from './pacing.ts';

let server;
beforeAll(async () => {
  server = await startServer(
    {},
    { plugins: [cloudflare, desec, duckDns, route53, postgres, redis] },
  );
});
afterAll(() => server.stop());

/** A semicolon stands for a line break. */
const adapt = async (text) =>
  (await server.host.adapt('caddyfile', text.replaceAll(';', '\n'), 'Caddyfile')).json;
const issuerOf = async (text) =>
  (await adapt(`a.test {; tls {; issuer ${text}; }; }`)).apps.tls.automation.policies[0].issuers[0];

test.each([
  [
    'acme ca.test {; test_dir t.test; email a@b.test; profile p; timeout 1s; lifetime 2s; eab id key; trusted_roots a b; preferred_chains smallest; }',
    {
      ca: 'ca.test',
      test_ca: 't.test',
      email: 'a@b.test',
      profile: 'p',
      acme_timeout: 1e9,
      certificate_lifetime: 2e9,
      external_account: { key_id: 'id', mac_key: 'key' },
      trusted_roots_pem_files: ['a', 'b'],
      preferred_chains: { smallest: true },
    },
  ],
  [
    'acme {; disable_http_challenge; alt_tlsalpn_port 8443; distributed false; timeout 0; }',
    {
      challenges: {
        http: { disabled: true },
        'tls-alpn': { alternate_port: 8443 },
        distributed: false,
      },
    },
  ],
  [
    'acme {; dns; dns_ttl 1s; propagation_delay 0; propagation_timeout -1; dns_challenge_override_domain o.test; }',
    { challenges: { dns: { ttl: 1e9, propagation_timeout: -1, override_domain: 'o.test' } } },
  ],
  [
    'zerossl key {; validity_days 365; alt_http_port 81; resolvers ::1; }',
    {
      api_key: 'key',
      validity_days: 365,
      alternate_http_port: 81,
      cname_validation: { resolvers: ['::1'] },
    },
  ],
])('issuer %s adapts', async (text, json) => {
  expect(await issuerOf(text)).toEqual({ module: text.split(' ')[0], ...json });
});

test.each([
  ['acme a {; dir b; }', 'given twice'],
  ['acme {; preferred_chains; }', 'give one of'],
  ['acme {; preferred_chains {; root_common_name a; any_common_name b; }; }', 'give one of'],
  ['acme {; eab id; }', 'MAC key'],
  ['zerossl', 'API key'],
])('issuer %s is refused', async (text, message) => {
  await expect(issuerOf(text)).rejects.toThrow(message);
});

test.each([
  ['cloudflare {env.TOKEN}', { api_token: '{env.TOKEN}' }],
  ['cloudflare {; zone_token z; api_token a; }', { zone_token: 'z', api_token: 'a' }],
  ['desec {; token t; }', { token: 't' }],
  ['duckdns t {; override_domain d; }', { api_token: 't', override_domain: 'd' }],
  ['route53', {}],
  [
    'route53 {; aws_profile p; token t; max_wait_dur 60; wait_for_propagation true; skip_route53_sync_on_delete false; max_retries 2; }',
    {
      profile: 'p',
      session_token: 't',
      route53_max_wait: 60e9,
      wait_for_route53_sync: true,
      skip_route53_sync_on_delete: false,
      max_retries: 2,
    },
  ],
])('dns %s adapts', async (text, json) => {
  expect((await issuerOf(`acme {; dns ${text}; }`)).challenges.dns.provider).toEqual({
    name: text.split(' ')[0],
    ...json,
  });
});

test.each([
  [
    'redis {; host h; port 1; db 2; timeout 5; username ""; compression false; tls_enabled false; }',
    {
      host: ['h'],
      port: ['1'],
      db: 2,
      timeout: '5',
      compression: false,
      tls_enabled: false,
    },
  ],
  [
    'redis cluster {; address {; a:1; b:2; }; compression zlib; }',
    { client_type: 'cluster', address: ['a:1', 'b:2'], compression: 'zlib' },
  ],
  [
    'postgres {; port 5432; sslmode disable; disable_ddl true; }',
    { port: '5432', sslmode: 'disable', disable_ddl: true },
  ],
])('storage %s adapts', async (text, json) => {
  expect((await adapt(`{; storage ${text}; }`)).storage).toEqual({
    module: text.split(' ')[0],
    ...json,
  });
});

test.each([
  [{ ca: 'http://ca.example.com/dir' }, 'is not the HTTPS URL'],
  [{ email: '{env.TSDDY_TEST_UNSET}' }, '{env.TSDDY_TEST_UNSET} has no value'],
  [{ account_key: 'secret' }, /^this is not an RSA, ECDSA or Ed25519 private key in PEM$/],
  [
    { external_account: { key_id: 'id', mac_key: 'not base64' } },
    /^a binding needs a key_id, and a mac_key in base64url$/,
  ],
  [{ trusted_roots_pem_files: ['{$DIR}/absent.pem'] }, 'absent.pem'],
  [{ challenges: { dns: { resolvers: ['127.0.0.1:dns'] } } }, 'has no valid port'],
])('%j does not load', async (config, message) => {
  await expect(startModule('tls.issuance.acme', config)).rejects.toThrow(message);
});

test.each([
  [undefined, 'acme-v02.api.letsencrypt.org-directory', ['example.com', '198.51.100.1']],
  ['https://acme.zerossl.com/v2/DV90', 'acme.zerossl.com-v2-dv90', ['example.com']],
  [
    'ca.example.com:8443/acme/',
    'ca.example.com-8443-acme',
    ['example.com', '198.51.100.1', 'a.localhost', '10.0.0.1'],
  ],
])(
  "the CA %s has Caddy's folder, and is asked only for names that it may certify",
  async (ca, storageKey, names) => {
    await using started = await startModule('tls.issuance.acme', { ca });
    expect(started.instance.storageKey).toBe(storageKey);
    expect(
      ['example.com', '198.51.100.1', 'a.localhost', '10.0.0.1'].filter(started.instance.canIssue),
    ).toEqual(names);
  },
);

test('a DNS challenge without any provider refuses the config', async () => {
  const issuers = [{ module: 'acme', ca: 'localhost:{$PORT}', challenges: { dns: {} } }];
  const config = { apps: { tls: { automation: { policies: [{ issuers }] } } } };
  await expect(startServer(config)).rejects.toThrow('has no provider');
});

test('orders go ten at once and then one a second, until there has been a pause', () => {
  const pacing = new Pacing();
  expect(Array.from({ length: 12 }, () => pacing.reserve(0)).slice(9)).toEqual([0, 1000, 2000]);
  expect(pacing.reserve(60_000)).toBe(0);
});
