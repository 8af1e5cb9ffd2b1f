// What someone who comes from Caddy is told about the plugins that their config needs.
import { describe, expect, test } from 'vitest';
import { parsePlugins } from '../../builder/packages/specs.ts';
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';
import { firstPartyIndex } from '../../registry/first-party.ts';
import { goPlugins } from '../../registry/go-plugins.ts';
import { describeError } from '../../sdk/index.ts';
import { adapterWith } from '../support/caddyfile.ts';
import { workspace } from '../support/program.ts';

const { refusal } = adapterWith([], { knownPlugins: firstPartyIndex });
const host = new Server({ ...standardBuild(), knownPlugins: firstPartyIndex });

/** The first line of each mistake, without its hint. */
const mistakes = (text) =>
  text
    .split('\n')
    .filter((line) => /^\S/.test(line))
    .map((line) => line.replace(/^Error: |;.*/g, ''));

const Caddyfile = `{
  order coraza_waf first
  tailscale {
    ephemeral
  }
  storage s3 {
    bucket keys
  }
  acme_dns hetzner token
  http_port eighty
}
(guarded) {
  coraza_waf {
    load_owasp_crs
  }
}
&(hub) {
  mercure
}
a.example {
  import guarded
  @abroad not geo_fence DE
  respond @abroad 403
  tls {
    dns cloudflare token
  }
  log {
    output loki
    format logfmt
  }
  handle /api/* {
    jwtauth
    route {
      reverse_prxy :3000
    }
  }
}
b.example {
  import guarded
  reverse_proxy :3000 {
    lb_polcy first
    lb_retries many
    transport tailscale
  }
  handle_errors {
    cgi /error /bin/error
  }
}`;

test.for(['validate', 'adapt', 'run'])('%s lists all that a Caddyfile lacks', async (command) => {
  await using space = await workspace({ Caddyfile });
  const { status, stdout, stderr } = await space.run([command]);
  expect([status, stdout]).toEqual([1, '']);
  expect(mistakes(stderr)).toEqual([
    'Caddyfile:2: unknown directive "coraza_waf"',
    'Caddyfile:3: unknown global option "tailscale"',
    'Caddyfile:6: unknown module storage.s3',
    'Caddyfile:9: unknown module dns.providers.hetzner',
    'Caddyfile:10: "eighty" is not a whole number',
    'Caddyfile:18: unknown directive "mercure"',
    'Caddyfile:22: unknown matcher "geo_fence"',
    'Caddyfile:25: unknown module dns.providers.cloudflare',
    'Caddyfile:28: unknown module logging.writers.loki',
    'Caddyfile:29: unknown module logging.encoders.logfmt',
    'Caddyfile:32: unknown directive "jwtauth"',
    'Caddyfile:34: unknown directive "reverse_prxy"',
    'Caddyfile:41: reverse_proxy has no option "lb_polcy"',
    'Caddyfile:42: "many" is not a whole number',
    'Caddyfile:43: unknown module http.reverse_proxy.transport.tailscale',
    'Caddyfile:46: unknown directive "cgi"',
  ]);
  expect(stderr).toContain(
    'Go plugin github.com/corazawaf/coraza-caddy, which has no counterpart in tsddy\n' +
      '  2 | order coraza_waf first\n  also at Caddyfile:13\n',
  );
  expect(stderr).toContain(
    'Go plugin github.com/caddy-dns/cloudflare; here it comes with a plugin: tsbuild --with @tsddy/dns-cloudflare\n',
  );
  expect(stderr).toContain('"reverse_prxy"; did you mean "reverse_proxy"?');
});

test('a mistake that only follows from another is not listed', async () => {
  const text = ':80 { ; @a path_regexp ; respond @a 403 ; encode { ; lz4 ; } ; invoke x ; }';
  expect(mistakes(await refusal(`&(x) { ; nothing ; } ; ${text}`))).toEqual([
    'Caddyfile:2: unknown directive "nothing"',
    expect.stringMatching(/^Caddyfile:5: path_regexp /),
    'Caddyfile:8: unknown module http.encoders.lz4',
  ]);
});

test('the list of mistakes and of their places has an end', async () => {
  const lines = Array.from({ length: 130 }, (_, index) => `directive_${index} ; again`);
  const text = await refusal(`:80 { ; ${lines.join(' ; ')} ; }`);
  expect(text).toMatch(/also at (Caddyfile:\d+,? ){5}and 124 more\n/);
  expect(mistakes(text).slice(99)).toEqual([
    expect.stringContaining('directive_98'),
    'and 31 more',
  ]);
});

describe('a JSON config', () => {
  const routes = [
    { match: [{ '@id': 'm', not: [{ geo_fence: {} }] }], handle: [{ handler: 'waf' }] },
    { handle: [{ handler: 'subroute', routes: [{ handle: [{ handler: 'mercure' }] }] }] },
  ];
  const issuer = { module: 'acme', challenges: { dns: { provider: { name: 'route53' } } } };
  const json = JSON.stringify({
    storage: { module: 'redis' },
    logging: { logs: { default: { encoder: { format: 'logfmt' } } } },
    apps: {
      http: { servers: { srv0: { listen: ['127.0.0.1:1'], routes } } },
      tls: { automation: { policies: [{ issuers: [issuer] }] } },
      layer4: {},
    },
  });
  const missing = [
    'dns.providers.route53',
    'http.handlers.mercure',
    'http.handlers.waf',
    'http.matchers.geo_fence',
    'layer4',
    'logging.encoders.logfmt',
    'storage.redis',
  ];
  const named = (text) => [...text.matchAll(/unknown module ([\w.]+)/g)].map(([, id]) => id).sort();

  test('is told of every module that it lacks, by validate and by a running server', async () => {
    await using space = await workspace({ 'caddy.json': json });
    const address = `127.0.0.1:${space.port}`;
    await space.serve(['run'], { env: { CADDY_ADMIN: address } });
    for (const command of [['validate'], ['reload', '--address', address]]) {
      const { status, stderr } = await space.run([...command, '--config', 'caddy.json']);
      expect([status, named(stderr)]).toEqual([1, missing]);
      expect(stderr).toContain('waf; in Caddy it belongs to the Go plugin github.com/corazawaf/');
      expect(stderr).toContain('at /apps/http/servers/srv0/routes/1/handle/0/routes/0/handle/0');
      expect(stderr).not.toContain('body:');
    }
  });

  test('is told of them when its first fault is another', async () => {
    const config = { json: { ...JSON.parse(json), workers: 'many' } };
    const text = await host.inspect(config, () => 'accepted').catch(describeError);
    expect(text).toMatch(/^.*workers/);
    expect(named(text)).toEqual(missing);
  });
});

test('every directive and module in the table is named as a Go plugin, with its counterpart', () => {
  for (const { modules, directives = [], counterpart } of goPlugins) {
    if (counterpart === 'built in') continue;
    const hints = [
      ...modules.map((id) => host.hintFor(id.replace('*', 'anything'))),
      ...directives.map((name) => host.hintFor(name, 'directive')),
    ];
    for (const hint of hints) {
      expect(hint).toContain('the Go plugin github.com/');
      expect(hint).toContain(counterpart ?? 'no counterpart');
    }
  }
});

describe('a Go import path in place of a package', () => {
  const refused = (...specs) =>
    Promise.try(parsePlugins, specs, import.meta.dirname).then(() => 'accepted', describeError);

  test.for([
    ['github.com/caddy-dns/cloudflare', 'use its counterpart @tsddy/dns-cloudflare'],
    ['github.com/caddy-dns/cloudflare@v0.2.1', '@tsddy/dns-cloudflare'],
    ['github.com/caddy-dns/cloudflare=../fork', '@tsddy/dns-cloudflare'],
    ['https://github.com/caddy-dns/cloudflare.git', '@tsddy/dns-cloudflare'],
    ['caddy-dns/route53', '@tsddy/dns-route53'],
    ['github.com/Baldinof/caddy-supervisor', '@tsddy/supervisor'],
    ['github.com/mholt/caddy-l4/modules/l4tls', '@tsddy/layer4'],
    ['github.com/mholt/caddy-ratelimit', 'built in'],
    ['github.com/corazawaf/coraza-caddy/v2', 'it has no counterpart'],
    ['github.com/caddy-dns/cloudflare2', 'no counterpart is known'],
    ['git+https://github.com/org/stamp.git', 'accepted'],
    ['org/stamp', 'accepted'],
    ['@tsddy/dns-cloudflare', 'accepted'],
  ])('%s: %s', async ([spec, expected]) => {
    expect(await refused(spec)).toContain(expected);
  });

  test('is answered for all at once, and by add-package without tsbuild', async () => {
    const specs = ['github.com/caddy-dns/desec', 'github.com/mholt/caddy-l4'];
    const text = await refused(...specs);
    expect(text).toMatch(/@tsddy\/dns-desec\n.*@tsddy\/layer4$/);
    await using space = await workspace();
    expect(await space.run(['add-package', ...specs])).toMatchObject({
      status: 1,
      stderr: `Error: ${text}\n`,
    });
  });
});
