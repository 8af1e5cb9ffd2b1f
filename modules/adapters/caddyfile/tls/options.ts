import { field, type ModuleConfig } from '../../../../sdk/index.ts';
import type { Line } from '../reading/line.ts';
import { duration, set, text, turnOn, within, type Readers } from '../reading/readers.ts';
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

function readRatio(line: Line): number {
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
  const limit = (read: (each: Line) => number) => (each: Line, config: ModuleConfig) => {
    each.warn(`${each.name} is deprecated; let ask or permission decide`);
    config.rate_limit = { ...Object(config.rate_limit), [each.name]: read(each) };
  };
  const config = line.fill<ModuleConfig>(line.mark({}), {
    ask: permit((each) => ({ module: 'http', endpoint: each.arg('URL') })),
    permission: permit((each) => each.module('tls.permission')),
    interval: limit((each) => each.duration()),
    burst: limit((each) => each.integer()),
  });
  if (!config.permission) throw line.error('on_demand_tls needs ask or permission');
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

const off = (line: Line) => line.choice(['off']) === 'off';

/** The options that a `tls` directive has too. */
export const policyReaders = {
  key_type: text('key_type'),
  renewal_window_ratio: set('renewal_window_ratio', readRatio),
};

export const tlsOptionReaders: Readers<TlsOptions> = {
  ...within((tls: TlsOptions) => tls.policy, policyReaders),
  ...within((tls: TlsOptions) => tls.acme, {
    email: text('email'),
    acme_ca: text('ca'),
    acme_ca_root: set('trusted_roots_pem_files', (line) => [line.arg('file')]),
    acme_eab: set('external_account', (line) => line.options(eabSchema)),
    preferred_chains: set('preferred_chains', readChains),
    cert_lifetime: duration('certificate_lifetime'),
  }),
  ...within((tls: TlsOptions) => tls.automation, {
    on_demand_tls: set('on_demand', readOnDemand),
    renew_interval: duration('renew_interval'),
    ocsp_interval: duration('ocsp_interval'),
  }),
  ...within((tls: TlsOptions) => tls.app, {
    dns: set('dns', (line) => line.module('dns.providers')),
    storage_check: set('disable_storage_check', off),
  }),
  default_sni: (line, { sni }) => (sni.default_sni = line.arg('name')),
  fallback_sni: (line, { sni }) => (sni.fallback_sni = line.arg('name')),
  acme_dns(line, tls) {
    tls.bareAcmeDns = line.remaining > 0 ? undefined : line;
    const provider = tls.bareAcmeDns ? undefined : line.module('dns.providers');
    tls.acme.challenges = { dns: { provider } };
  },
  cert_issuer: (line, { issuers }) => issuers.push(line.module('tls.issuance')),
  local_certs: (line, tls) => (tls.localCerts = turnOn(line) && line),
  ocsp_stapling: (line, { app, policy }) =>
    (app.disable_ocsp_stapling = policy.disable_ocsp_stapling = off(line)),
  storage_clean_interval(line, { app, automation }) {
    if (line.peek()?.text === 'off') app.disable_storage_clean = off(line);
    else automation.storage_clean_interval = line.duration() || undefined;
  },
  tls_resolvers: (line, tls) => (tls.app.resolvers = tls.resolvers = line.mark(line.args(1))),
  ech: readEch,
  pki: (line, tls) => (tls.pki = readPki(line, tls.pki)),
  skip_install_trust: (line, tls) => (tls.skipInstallTrust = turnOn(line)),
};
