import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { fillIn, unlessEmpty } from '../json.ts';

/** An issuer's JSON, with the parts of an ACME issuer that other settings reach into. */
export interface Issuer extends ModuleConfig {
  ca?: string;
  email?: string;
  trusted_roots_pem_files?: string[];
  challenges?: { dns?: ModuleConfig; bind_host?: string };
}

const ZEROSSL = 'https://acme.zerossl.com/v2/DV90';

export const isAcme = ({ module }: Issuer): boolean => module === 'acme';

/** Let's Encrypt, and ZeroSSL where there is an email address for it; or only the CA named. */
export function defaultIssuers({ ca, email }: Issuer): Issuer[] {
  const fallback = !ca && email?.trim() ? [{ module: 'acme', ca: ZEROSSL, email }] : [];
  return [{ module: 'acme' }, ...fallback];
}

/** A copy of `issuer` that takes from `defaults` what it lacks, and trusts the roots of both. */
function layered(issuer: Issuer, defaults: Issuer, roots: Issuer[]): Issuer {
  const result = fillIn(fillIn<Issuer>({}, issuer), defaults);
  const files = roots.flatMap((each) => each.trusted_roots_pem_files ?? []);
  result.trusted_roots_pem_files = unlessEmpty([...new Set(files)]);
  // A module is taken whole: one provider's settings mean nothing to another.
  const provider = issuer.challenges?.dns?.provider;
  if (provider && result.challenges?.dns) result.challenges.dns.provider = provider;
  if (issuer.preferred_chains) result.preferred_chains = issuer.preferred_chains;
  return result;
}

/** The issuers for a `tls` directive that has ACME settings but names no issuer. */
export function implicitIssuers(settings: Issuer, global: readonly Issuer[]): Issuer[] {
  const bases = global.some(isAcme) ? global.filter(isAcme) : defaultIssuers(settings);
  return bases.map((base) => layered(settings, base, [base, settings]));
}

/** An issuer with the site's `bind` and the global ACME options, where it has no say of its own. */
export function withDefaults(issuer: Issuer, options: GlobalOptions, bound?: string): Issuer {
  if (!isAcme(issuer)) return issuer;
  const { acme, resolvers } = options.tls;
  const result = layered(issuer, acme, [issuer, acme]);
  const dns = result.challenges?.dns;
  if (dns && (dns.provider || acme.challenges?.dns)) dns.resolvers ??= resolvers;
  const listening = {
    http: unlessEmpty({ alternate_port: options.http.http_port }),
    'tls-alpn': unlessEmpty({ alternate_port: options.http.https_port }),
    bind_host: bound || options.binds[0]?.hosts[0] || undefined,
  };
  const challenges = dns ? { bind_host: bound || undefined } : listening;
  return fillIn(result, { challenges: unlessEmpty(challenges) });
}
