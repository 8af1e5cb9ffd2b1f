import { field, type CaddyfileLine } from '../../../../sdk/index.ts';
import { dnsSubdirectives } from './challenges/dns-options.ts';
import { preferredChainsSchema, schema, type AcmeConfig } from './schema.ts';

function parsePreferredChains(line: CaddyfileLine): AcmeConfig['preferred_chains'] {
  const word = line.optionalArg();
  if (word === 'smallest') return { smallest: true };
  if (word !== undefined)
    throw line.error(`"${word}" is no preference`, 'write smallest, or a block');
  const { root_common_name, any_common_name } = preferredChainsSchema.properties;
  const names = line.options(field.object({ root_common_name, any_common_name }));
  if (Object.keys(names).length !== 1) {
    throw line.error('give one of smallest, root_common_name and any_common_name');
  }
  return names;
}

/** `acme [<directory>] { … }` */
export function parseAcme(line: CaddyfileLine): AcmeConfig {
  const ca = line.optionalArg();
  const { email, profile } = schema.properties;
  const config: AcmeConfig = ca ? { ca } : {};
  const challenges = () => (config.challenges ??= {});
  const challenge = (name: 'http' | 'tls-alpn') => (challenges()[name] ??= {});
  line.options(
    field.object({ email, profile }),
    {
      ...dnsSubdirectives(() => (challenges().dns ??= {})),
      dir(each) {
        if (config.ca) throw each.error('the directory is given twice');
        config.ca = each.arg('directory URL');
      },
      test_dir: (each) => (config.test_ca = each.arg('directory URL')),
      timeout: (each) => (config.acme_timeout = each.duration() || undefined),
      lifetime: (each) => (config.certificate_lifetime = each.duration() || undefined),
      trusted_roots: (each) => (config.trusted_roots_pem_files = each.args(1)),
      eab: (each) =>
        (config.external_account = { key_id: each.arg('key ID'), mac_key: each.arg('MAC key') }),
      disable_http_challenge: () => (challenge('http').disabled = true),
      disable_tlsalpn_challenge: () => (challenge('tls-alpn').disabled = true),
      alt_http_port: (each) => (challenge('http').alternate_port = each.integer('port')),
      alt_tlsalpn_port: (each) => (challenge('tls-alpn').alternate_port = each.integer('port')),
      distributed(each) {
        if (each.arg('false') !== 'false') throw each.error('distributed can only be set to false');
        challenges().distributed = false;
      },
      preferred_chains: (each) => (config.preferred_chains = parsePreferredChains(each)),
    },
    config,
  );
  return config;
}
