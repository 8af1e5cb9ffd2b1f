import { describe, expect, test } from 'vitest';
import { startAcmeDns } from '../support/apis/acmedns.ts';
import { startDigitalOcean } from '../support/apis/digitalocean.ts';
import { startPorkbun } from '../support/apis/porkbun.ts';
import { backend } from '../support/backends.ts';
import { visit as shakeHands } from '../support/certificates.ts';
import { startKnot } from '../support/knot.ts';
import { startMemoryZone } from '../support/memory-zone.ts';
import { startPebble } from '../support/pebble.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED } from '../support/program.ts';
import { lacks } from '../support/tools.ts';

const GLOBALS = `${CONFINED}\nadmin unix/{$DIR}/admin.sock\nworkers 2`;

test('dnslink proxies by the record, which all threads cache as one', async () => {
  const name = '_dnslink.example.test';
  await using zone = await startMemoryZone('example.test', [
    { name, type: 'TXT', data: 'dnslink=/swarm/abc' },
  ]);
  await using gateway = await backend((request, response) => response.end(request.url));
  await using space = await pluginWorkspace({
    Caddyfile: `{\n${GLOBALS}\n}
      :{$PORT} {
        respond "no link" 404
        dnslink {
          cache_ttl 5m
          resolvers ${zone.server}
          proxies {
            /swarm /bzz ${gateway.address}
          }
        }
      }`,
  });
  await space.serve();
  const visit = async (host) => (await space.send('/a?b', { headers: { host } })).text;
  expect(await visit('example.test')).toBe('/bzz/abc/a?b');
  zone.replace(name, 'TXT', ['dnslink=/swarm/changed']);
  const again = await Promise.all(Array(8).fill('example.test').map(visit));
  expect(again).toEqual(Array(8).fill('/bzz/abc/a?b'));
  expect(await visit('other.example.test')).toBe('no link');
});

describe.skipIf(lacks('knotd'))('dynamic_dns', () => {
  test('keeps listed names and sites in Knot at the address, and writes only on change', async () => {
    await using knot = await startKnot('example.test', ['@ A 192.0.2.9', '@ TXT kept']);
    const service = { address: '192.0.2.1', asked: 0 };
    await using web = await backend(
      (_, response) => (service.asked++, response.end(service.address)),
    );
    await using space = await pluginWorkspace({
      Caddyfile: `{\n${GLOBALS}
        dynamic_dns {
          provider rfc2136 {
            ${Object.entries(knot.access)
              .map((option) => option.join(' '))
              .join('\n')}
          }
          domains {
            example.test @ www
          }
          dynamic_domains
          ip_source simple_http http://${web.address}
          versions ipv4
          check_interval 50ms
          ttl 2m
        }
      }
      http://blog.example.test:{$PORT} {
        respond ok
      }`,
    });
    const names = ['example.test', 'www.example.test', 'blog.example.test'];
    const records = () =>
      Promise.all(names.map((name) => knot.resolver.resolve4(name, { ttl: true })));
    const at = (address) => names.map(() => [{ address, ttl: 120 }]);

    expect([(await space.run(['validate'])).status, service.asked]).toEqual([0, 0]);
    const server = await space.serve();
    await expect.poll(records).toEqual(at('192.0.2.1'));
    expect((await space.run(['reload', '--force'])).status).toBe(0);
    service.asked = 0;
    await expect.poll(() => service.asked).toBeGreaterThan(3);
    expect(server.logs().filter(({ msg }) => msg === 'record updated')).toHaveLength(3);

    service.address = '192.0.2.2';
    await expect.poll(records).toEqual(at('192.0.2.2'));
    expect(await knot.resolver.resolveTxt('example.test')).toEqual([['kept']]);
  });
});

test.skipIf(lacks('pebble', 'openssl'))(
  'DigitalOcean, Porkbun and acme-dns each get a name and its wildcard from Pebble',
  async () => {
    await using zone = await startMemoryZone();
    await using pebble = await startPebble({
      dns: zone.server,
      env: { PEBBLE_WFE_NONCEREJECT: '0' },
    });
    await using ocean = await startDigitalOcean(zone);
    await using porkbun = await startPorkbun(zone);
    await using acmeDns = await startAcmeDns(zone);
    const { allowfrom: _, ...account } = acmeDns.register();
    zone.replace('_acme-challenge.acmedns.example.test', 'CNAME', [account.fulldomain]);
    const block = (options) =>
      `{\n${Object.entries(options)
        .map((option) => option.join(' '))
        .join('\n')}\n}`;
    const providers = {
      digitalocean: `{env.TOKEN} ${block({ api_url: ocean.url })}`,
      porkbun: block(porkbun.access),
      acmedns: block({
        config: block({ 'acmedns.example.test': block({ ...account, server_url: acmeDns.url }) }),
      }),
    };
    const sites = Object.entries(providers).map(
      ([name, options]) => `${name}.example.test:{$PORT}, *.${name}.example.test:{$PORT} {
      tls ${block({ dns: `${name} ${options}`, resolvers: zone.server })}
    }`,
    );
    const issuer = `acme_ca ${pebble.directory}\nacme_ca_root ${pebble.rootFile}`;
    const Caddyfile = `{\n${GLOBALS}\n${issuer}\n}\n${sites.join('\n')}`;
    await using space = await pluginWorkspace(
      { Caddyfile },
      { env: { TOKEN: ocean.access.auth_token } },
    );
    await space.serve();
    const ca = await pebble.root();
    for (const name of Object.keys(providers).flatMap((each) => [each, `www.${each}`])) {
      await expect
        .poll(() => shakeHands(space.port, `${name}.example.test`, { ca }))
        .toMatchObject({ status: 200 });
    }
    const proofs = () => zone.records.filter(({ type }) => type === 'TXT').map(({ name }) => name);
    await expect.poll(proofs).toEqual([account.fulldomain, account.fulldomain]);
  },
);
