import { field, type ModuleConfig } from '../../../../sdk/index.ts';
import { isEmpty } from '../json.ts';
import type { Line, Readers } from '../reading/line.ts';
import type { Issuer } from './issuers.ts';
import { readPki, type Pki } from './pki.ts';

/** The global options that concern certificates. */
export class TlsOptions {
  /** The top level of the `tls` app. */
  readonly app: ModuleConfig = {};
  /** The top level of its `automation`. */
  readonly automation: ModuleConfig = {};
  /** What every automation policy starts from. */
  readonly policy: ModuleConfig = {};
  /** What every ACME issuer falls back on. */
  readonly acme: Issuer = {};
  readonly issuers: Issuer[] = [];
  /** What the connection policy for unnamed hosts has. */
  readonly sni: { default_sni?: string; fallback_sni?: string } = {};
  /** The `acme_dns` line, if it leaves the provider to the option `dns`. */
  bareAcmeDns?: Line;
  localCerts?: Line;
  resolvers?: string[];
  echNames?: string[];
  pki?: Pki;
  skipInstallTrust = false;
}

export function readRatio(line: Line): number {
  const ratio = line.number('ratio');
  if (ratio <= 0 || ratio >= 1) throw line.error('the ratio must be above 0 and below 1');
  return ratio;
}

const eabSchema = field.object({ key_id: field.string(''), mac_key: field.string('') });

const chainsSchema = field.object({
  root_common_name: field.strings(''),
  any_common_name: field.strings(''),
});

function readChains(line: Line): ModuleConfig {
  if (line.remaining > 0) return { [line.choice(['smallest'])]: true };
  const chains = line.options(chainsSchema);
  if (Object.keys(chains).length === 1) return chains;
  throw line.error('preferred_chains takes one of smallest, root_common_name and any_common_name');
}

function readOnDemand(line: Line): ModuleConfig {
  const permit = (read: (each: Line) => ModuleConfig) => (each: Line, config: ModuleConfig) => {
    if (config.permission) throw each.error('on_demand_tls takes only one ask or permission');
    config.permission = read(each);
  };
  const removed = (each: Line) => {
    throw each.error(`on_demand_tls no longer has ${each.name}`, 'remove it; ask decides alone');
  };
  const config = line.fill<ModuleConfig>(line.mark({}), {
    ask: permit((each) => ({ module: 'http', endpoint: each.arg('URL') })),
    permission: permit((each) => each.module('tls.permission')),
    interval: removed,
    burst: removed,
  });
  if (isEmpty(config)) throw line.error('on_demand_tls needs ask or permission');
  return config;
}

function readEch(line: Line, tls: TlsOptions): void {
  const names = (tls.echNames = line.args(1));
  const ech: { configs: object[]; publication?: object[] } = {
    configs: names.map((name) => ({ public_name: name })),
  };
  tls.app.encrypted_client_hello = line.fill(line.mark(ech), {
    dns(each) {
      const publishers = { dns: { provider: each.module('dns.providers') } };
      (ech.publication ??= []).push({ configs: names, publishers });
    },
  });
}

/** A reader that sets one property of one part of the options. */
const set =
  (
    part: 'app' | 'automation' | 'policy' | 'acme' | 'sni',
    key: string,
    read: (line: Line) => unknown,
  ) =>
  (line: Line, tls: TlsOptions) =>
    line.apply<ModuleConfig>(tls[part], (_, config) => (config[key] = read(line) || undefined));

const text = (line: Line) => line.arg('value');
const duration = (line: Line) => line.duration();
const off = (line: Line) => line.choice(['off']) === 'off';

export const tlsOptionReaders: Readers<TlsOptions> = {
  email: set('acme', 'email', text),
  acme_ca: set('acme', 'ca', text),
  acme_ca_root: set('acme', 'trusted_roots_pem_files', (line) => [line.arg('file')]),
  acme_eab: set('acme', 'external_account', (line) => line.options(eabSchema)),
  acme_dns(line, tls) {
    tls.bareAcmeDns = line.remaining > 0 ? undefined : line;
    const provider = tls.bareAcmeDns ? undefined : line.module('dns.providers');
    tls.acme.challenges = { dns: { provider } };
  },
  preferred_chains: set('acme', 'preferred_chains', readChains),
  cert_lifetime: set('acme', 'certificate_lifetime', duration),
  cert_issuer: (line, { issuers }) => issuers.push(line.module('tls.issuance')),
  local_certs: (line, tls) => (tls.localCerts = line),
  key_type: set('policy', 'key_type', text),
  renewal_window_ratio: set('policy', 'renewal_window_ratio', readRatio),
  ocsp_stapling: (line, { app, policy }) =>
    (app.disable_ocsp_stapling = policy.disable_ocsp_stapling = off(line)),
  on_demand_tls: set('automation', 'on_demand', readOnDemand),
  renew_interval: set('automation', 'renew_interval', duration),
  ocsp_interval: set('automation', 'ocsp_interval', duration),
  storage_check: set('app', 'disable_storage_check', off),
  storage_clean_interval(line, { app, automation }) {
    if (line.peek()?.text === 'off') app.disable_storage_clean = off(line);
    else automation.storage_clean_interval = line.duration() || undefined;
  },
  dns: set('app', 'dns', (line) => line.module('dns.providers')),
  tls_resolvers: (line, tls) => (tls.app.resolvers = tls.resolvers = line.args(1)),
  ech: readEch,
  default_sni: set('sni', 'default_sni', text),
  fallback_sni: set('sni', 'fallback_sni', text),
  pki: (line, tls) => (tls.pki = readPki(line, tls.pki)),
  skip_install_trust: (_, tls) => (tls.skipInstallTrust = true),
};
