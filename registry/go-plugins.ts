// Caddy's well-known plugins. They are written in Go and cannot run here, so errors name them and
// say what takes their place. This file is data alone: every binary carries it.
import type { GoPlugin } from '../sdk/index.ts';

/** The providers of github.com/caddy-dns, each with its counterpart if it has one. */
const DNS_PROVIDERS: Readonly<Record<string, string | undefined>> = {
  acmedns: '@tsddy/dns-acmedns',
  acmeproxy: undefined,
  alidns: undefined,
  azure: undefined,
  bunny: undefined,
  cloudflare: '@tsddy/dns-cloudflare',
  cloudns: undefined,
  desec: '@tsddy/dns-desec',
  digitalocean: '@tsddy/dns-digitalocean',
  directadmin: undefined,
  dnsimple: undefined,
  dnsmadeeasy: undefined,
  dnspod: undefined,
  duckdns: '@tsddy/dns-duckdns',
  dynu: undefined,
  dynv6: undefined,
  gandi: undefined,
  gcore: undefined,
  godaddy: undefined,
  googleclouddns: undefined,
  he: undefined,
  hetzner: undefined,
  huaweicloud: undefined,
  infomaniak: undefined,
  inwx: undefined,
  ionos: undefined,
  linode: undefined,
  loopia: undefined,
  luadns: undefined,
  mailinabox: undefined,
  mythicbeasts: undefined,
  namecheap: undefined,
  namedotcom: undefined,
  namesilo: undefined,
  netcup: undefined,
  netlify: undefined,
  njalla: undefined,
  ovh: undefined,
  porkbun: '@tsddy/dns-porkbun',
  powerdns: undefined,
  rfc2136: '@tsddy/dns-rfc2136',
  route53: '@tsddy/dns-route53',
  scaleway: undefined,
  spaceship: undefined,
  tencentcloud: undefined,
  transip: undefined,
  vercel: undefined,
  vultr: undefined,
};

/** Sorted by what they are for. Module IDs are ours, so they lack the prefix `caddy.`. */
export const goPlugins: readonly GoPlugin[] = [
  ...Object.entries(DNS_PROVIDERS).map(([name, counterpart]) => ({
    path: `github.com/caddy-dns/${name}`,
    modules: [`dns.providers.${name}`],
    counterpart,
  })),

  // Guards
  {
    path: 'github.com/corazawaf/coraza-caddy',
    modules: ['http.handlers.waf'],
    directives: ['coraza_waf'],
  },
  {
    path: 'github.com/hslatman/caddy-crowdsec-bouncer',
    modules: [
      'crowdsec',
      'http.handlers.crowdsec',
      'http.handlers.appsec',
      'layer4.matchers.crowdsec',
    ],
    directives: ['crowdsec', 'appsec'],
    counterpart: '@tsddy/crowdsec',
  },
  {
    path: 'github.com/porech/caddy-maxmind-geolocation',
    modules: ['http.matchers.maxmind_geolocation'],
    counterpart: '@tsddy/geoip',
  },
  {
    path: 'github.com/zhangjiayin/caddy-geoip2',
    modules: ['geoip2', 'http.handlers.geoip2'],
    directives: ['geoip2', 'geoip2_vars'],
  },
  {
    path: 'github.com/greenpau/caddy-security',
    modules: [
      'security',
      'http.handlers.authenticator',
      'http.authentication.providers.authorizer',
    ],
    directives: ['security', 'authenticate', 'authorize'],
    counterpart: '@tsddy/security',
  },
  {
    path: 'github.com/ggicci/caddy-jwt',
    modules: ['http.authentication.providers.jwt'],
    directives: ['jwtauth'],
  },
  {
    path: 'github.com/JasonLovesDoggo/caddy-defender',
    modules: ['http.handlers.defender'],
    directives: ['defender'],
  },
  {
    path: 'pkg.jsn.cam/caddy-defender',
    modules: ['http.handlers.defender'],
    directives: ['defender'],
  },
  {
    path: 'github.com/fabriziosalmi/caddy-waf',
    modules: ['http.handlers.waf'],
    directives: ['waf'],
  },
  { path: 'github.com/Javex/caddy-fail2ban', modules: ['http.matchers.fail2ban'] },
  {
    path: 'github.com/mholt/caddy-ratelimit',
    modules: ['http.handlers.rate_limit'],
    directives: ['rate_limit'],
    counterpart: 'built in',
  },

  // Handlers
  {
    path: 'github.com/dunglas/frankenphp',
    modules: ['frankenphp', 'http.handlers.php'],
    directives: ['frankenphp', 'php_server', 'php'],
    counterpart: '@tsddy/php',
  },
  {
    path: 'github.com/dunglas/mercure',
    modules: ['http.handlers.mercure', 'http.handlers.mercure.*'],
    directives: ['mercure'],
  },
  {
    path: 'github.com/dunglas/vulcain',
    modules: ['http.handlers.vulcain'],
    directives: ['vulcain'],
  },
  {
    path: 'github.com/caddyserver/cache-handler',
    modules: ['cache', 'http.handlers.cache'],
    directives: ['cache'],
    counterpart: '@tsddy/cache',
  },
  {
    path: 'github.com/darkweak/souin',
    modules: ['cache', 'http.handlers.cache'],
    directives: ['cache'],
    counterpart: '@tsddy/cache',
  },
  {
    path: 'github.com/caddyserver/replace-response',
    modules: ['http.handlers.replace_response'],
    directives: ['replace'],
    counterpart: '@tsddy/replace-response',
  },
  {
    path: 'github.com/mholt/caddy-webdav',
    modules: ['http.handlers.webdav'],
    directives: ['webdav'],
    counterpart: '@tsddy/webdav',
  },
  {
    path: 'github.com/caddyserver/forwardproxy',
    modules: ['http.handlers.forward_proxy'],
    directives: ['forward_proxy'],
  },
  { path: 'github.com/aksdb/caddy-cgi', modules: ['http.handlers.cgi'], directives: ['cgi'] },
  {
    path: 'github.com/abiosoft/caddy-exec',
    modules: ['exec', 'http.handlers.exec'],
    directives: ['exec'],
  },
  {
    path: 'github.com/greenpau/caddy-git',
    modules: ['git', 'http.handlers.git'],
    directives: ['git'],
  },
  {
    path: 'github.com/mholt/caddy-grpc-web',
    modules: ['http.handlers.grpc_web'],
    directives: ['grpc_web'],
  },
  {
    path: 'github.com/ueffel/caddy-brotli',
    modules: ['http.encoders.br'],
    counterpart: 'built in',
  },
  {
    path: 'github.com/dunglas/caddy-cbrotli',
    modules: ['http.encoders.br'],
    counterpart: 'built in',
  },
  {
    path: 'github.com/o8is/caddy-dnslink',
    modules: ['http.handlers.dnslink'],
    directives: ['dnslink'],
    counterpart: '@tsddy/dnslink',
  },
  {
    path: 'github.com/WingLim/caddy-webhook',
    modules: ['http.handlers.webhook'],
    directives: ['webhook'],
  },
  {
    path: 'github.com/sablierapp/sablier-caddy-plugin',
    modules: ['http.handlers.sablier'],
    directives: ['sablier'],
  },
  {
    path: 'github.com/greenpau/caddy-trace',
    modules: ['http.handlers.trace'],
    directives: ['trace'],
  },
  { path: 'github.com/kirsch33/realip', modules: ['http.handlers.realip'], directives: ['realip'] },
  { path: 'github.com/sagikazarmark/caddy-fs-s3', modules: ['filesystems.s3'] },

  // Proxying and networks
  {
    path: 'github.com/mholt/caddy-l4',
    modules: ['layer4', 'layer4.*', 'listeners.layer4'],
    directives: ['layer4'],
    counterpart: '@tsddy/layer4',
  },
  {
    path: 'github.com/lucaslorentz/caddy-docker-proxy',
    modules: ['commands.docker_proxy'],
    counterpart: '@tsddy/docker-proxy',
  },
  {
    path: 'github.com/WeidiDeng/caddy-cloudflare-ip',
    modules: ['http.ip_sources.cloudflare'],
    counterpart: '@tsddy/cloudflare-ip',
  },
  { path: 'github.com/fvbommel/caddy-combine-ip-ranges', modules: ['http.ip_sources.combine'] },
  {
    path: 'github.com/caddyserver/ntlm-transport',
    modules: ['http.reverse_proxy.transport.http_ntlm'],
    counterpart: '@tsddy/ntlm',
  },
  {
    path: 'github.com/tailscale/caddy-tailscale',
    modules: [
      'tailscale',
      'http.authentication.providers.tailscale',
      'http.reverse_proxy.transport.tailscale',
    ],
    directives: ['tailscale', 'tailscale_auth'],
  },
  { path: 'github.com/kadeessh/kadeessh', modules: ['ssh', 'ssh.*'], counterpart: '@tsddy/ssh' },
  {
    path: 'github.com/mholt/caddy-dynamicdns',
    modules: ['dynamic_dns', 'dynamic_dns.*'],
    directives: ['dynamic_dns'],
    counterpart: '@tsddy/dynamic-dns',
  },

  // Programs and logs
  {
    path: 'github.com/baldinof/caddy-supervisor',
    modules: ['supervisor'],
    directives: ['supervisor'],
    counterpart: '@tsddy/supervisor',
  },
  {
    path: 'github.com/mholt/caddy-events-exec',
    modules: ['events.handlers.exec'],
    counterpart: '@tsddy/supervisor',
  },
  {
    path: 'github.com/caddyserver/transform-encoder',
    modules: ['logging.encoders.transform', 'logging.encoders.formatted'],
    counterpart: '@tsddy/log-transform',
  },

  // Storage
  {
    path: 'github.com/pberkel/caddy-storage-redis',
    modules: ['storage.redis'],
    counterpart: '@tsddy/storage-redis',
  },
  {
    path: 'github.com/gamalan/caddy-tlsredis',
    modules: ['storage.redis'],
    counterpart: '@tsddy/storage-redis',
  },
  {
    path: 'github.com/yroc92/postgres-storage',
    modules: ['storage.postgres'],
    counterpart: '@tsddy/storage-postgres',
  },
  {
    path: 'github.com/pteich/caddy-tlsconsul',
    modules: ['storage.consul'],
    counterpart: '@tsddy/storage-consul',
  },
  {
    path: 'github.com/gerolf-vent/caddy-vault-storage',
    modules: ['storage.vault'],
    counterpart: '@tsddy/storage-vault',
  },
  {
    path: 'github.com/mywordpress-io/caddy-vault-storage',
    modules: ['storage.vault'],
    counterpart: '@tsddy/storage-vault',
  },
  { path: 'github.com/ss098/certmagic-s3', modules: ['storage.s3'] },
  { path: 'github.com/silinternational/certmagic-storage-dynamodb', modules: ['storage.dynamodb'] },

  // Config formats
  {
    path: 'github.com/caddyserver/nginx-adapter',
    modules: ['adapters.nginx'],
    counterpart: '@tsddy/adapter-nginx',
  },
  {
    path: 'github.com/caddyserver/json5-adapter',
    modules: ['adapters.json5'],
    counterpart: 'built in',
  },
  {
    path: 'github.com/caddyserver/jsonc-adapter',
    modules: ['adapters.jsonc'],
    counterpart: 'built in',
  },
  { path: 'github.com/abiosoft/caddy-yaml', modules: ['adapters.yaml'], counterpart: 'built in' },
  {
    path: 'github.com/awoodbeck/caddy-toml-adapter',
    modules: ['adapters.toml'],
    counterpart: 'built in',
  },
  {
    path: 'github.com/francislavoie/caddy-hcl',
    modules: ['adapters.hcl'],
    counterpart: '@tsddy/adapter-hcl',
  },
  {
    path: 'github.com/caddyserver/cue-adapter',
    modules: ['adapters.cue'],
    counterpart: '@tsddy/adapter-cue',
  },
  {
    path: 'github.com/mholt/dhall-adapter',
    modules: ['adapters.dhall'],
    counterpart: '@tsddy/adapter-dhall',
  },
  {
    path: 'github.com/zhangjiayin/caddy-mysql-adapter',
    modules: ['adapters.mysql'],
    counterpart: '@tsddy/adapter-mysql',
  },
];
