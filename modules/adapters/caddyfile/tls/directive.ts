import type { ModuleConfig, SourcePosition } from '../../../../sdk/index.ts';
import { isEmpty } from '../json.ts';
import type { Line } from '../reading/line.ts';
import { add, duration, flag, set, text, within, words, type Readers } from '../reading/readers.ts';
import type { SiteContext } from '../sites/site.ts';
import { readClientAuth } from './client-auth.ts';
import { implicitIssuers, type Issuer } from './issuers.ts';
import { policyReaders, type TlsOptions } from './options.ts';

/** What one `tls` directive says. */
export interface SiteTls {
  readonly source: SourcePosition;
  /** Its part of a connection policy. */
  readonly connection: ModuleConfig;
  /** Its part of an automation policy. */
  readonly policy: ModuleConfig;
  readonly managers: ModuleConfig[];
  readonly folders: string[];
  /** Settings for ACME issuers that it does not name. */
  readonly acme: Issuer;
  issuers: Issuer[];
  keyPair?: ModuleConfig;
  /** An earlier directive names the same certificate file. */
  repeatsFile?: boolean;
  forceAutomate?: boolean;
}

const VERSIONS = ['tls1.2', 'tls1.3'];

const dnsChallenge = ({ acme }: SiteTls) => ((acme.challenges ??= {}).dns ??= {});

const readers: Readers<SiteTls> = {
  ...within((tls: SiteTls) => tls.connection, {
    protocols(line, policy) {
      policy.protocol_min = line.choice(VERSIONS);
      if (line.remaining > 0) policy.protocol_max = line.choice(VERSIONS);
    },
    ciphers: add('cipher_suites'),
    curves: add('curves'),
    alpn: words('alpn'),
    client_auth: set('client_authentication', readClientAuth),
    insecure_secrets_log: text('insecure_secrets_log'),
  }),
  ...within((tls: SiteTls) => tls.policy, {
    ...policyReaders,
    on_demand: flag('on_demand'),
    reuse_private_keys: flag('reuse_private_keys'),
  }),
  ...within((tls: SiteTls) => tls.acme, {
    ca: text('ca'),
    ca_root: add('trusted_roots_pem_files', (line) => line.arg('file')),
    eab: set('external_account', (line) => ({
      key_id: line.arg('key ID'),
      mac_key: line.arg('MAC key'),
    })),
  }),
  ...within(dnsChallenge, {
    dns: set('provider', (line) => line.remaining > 0 && line.module('dns.providers')),
    resolvers: words('resolvers'),
    dns_ttl: duration('ttl'),
    dns_challenge_override_domain: text('override_domain'),
    propagation_delay: duration('propagation_delay'),
    propagation_timeout: set('propagation_timeout', (line) =>
      line.peek()?.text === '-1' ? line.integer() : line.duration(),
    ),
  }),
  load: (line, { folders }) => folders.push(...line.args(1)),
  issuer: (line, { issuers }) => issuers.push(line.module('tls.issuance')),
  get_certificate: (line, { managers }) => managers.push(line.module('tls.get_certificate')),
  force_automate: (_, tls) => (tls.forceAutomate = true),
};

/** Sites that name the same certificate file share its tag, and it is loaded once. */
function readKeyPair(line: Line, tls: SiteTls, tags: Map<string, string>): void {
  const [certificate, key] = [line.arg(), line.arg()];
  tls.repeatsFile = tags.has(certificate);
  const tag = tags.get(certificate) ?? `cert${tags.size}`;
  tags.set(certificate, tag);
  tls.keyPair = line.mark({ certificate, key, tags: [tag] });
  tls.connection.certificate_selection = { any_tag: [tag] };
}

/** Returns whether the word asks for the local CA. */
function readWord(line: Line, tls: SiteTls): boolean {
  const word = line.arg();
  if (word === 'force_automate') tls.forceAutomate = true;
  else if (word.includes('@')) tls.acme.email = word;
  else if (word !== 'internal') {
    const hint =
      word === 'off'
        ? 'begin the address with http:// to serve without TLS'
        : 'write internal, force_automate, an email address, or a certificate and a key file';
    throw line.error(`tls cannot be "${word}"`, hint);
  }
  return word === 'internal';
}

function checkDnsProvider(line: Line, { acme }: SiteTls, options: TlsOptions): void {
  const dns = acme.challenges?.dns;
  if (!dns || dns.provider || options.app.dns || options.acme.challenges) return;
  const hint = 'add "dns <provider>" here, or the global option dns or acme_dns';
  throw line.error('the DNS challenge has no provider', hint);
}

export function readTls(
  line: Line,
  { adaptation, options, certificateTags }: SiteContext,
): SiteTls {
  const tls: SiteTls = {
    source: line.source,
    connection: line.mark({}),
    policy: {},
    managers: [],
    folders: [],
    acme: {},
    issuers: [],
  };
  if (line.remaining === 0 && line.block().length === 0) {
    throw line.error('tls needs an argument or a block');
  }
  const isInternal = line.remaining === 1 && readWord(line, tls);
  if (line.remaining > 1) readKeyPair(line, tls, certificateTags);
  line.fill(tls, readers);
  checkDnsProvider(line, tls, options.tls);
  const hasAcme = !isEmpty(tls.acme);
  if ([isInternal, hasAcme, tls.issuers.length > 0].filter(Boolean).length > 1) {
    const hint = 'give each issuer an issuer block with its own settings';
    throw line.error('internal, ACME settings and issuer exclude each other', hint);
  }
  if (isInternal) tls.issuers = [{ module: 'internal' }];
  if (hasAcme) tls.issuers = implicitIssuers(tls.acme, options.tls.issuers);
  for (const issuer of tls.issuers) adaptation.locations.carry(tls.acme, line.mark(issuer));
  return tls;
}
