import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { fingerprint, isEmpty, unlessEmpty } from '../json.ts';
import type { Locations } from '../reading/locations.ts';
import { onlyHosts, secureHosts } from '../sites/address.ts';
import type { ServedSite } from '../sites/listeners.ts';
import type { Site, SiteContext } from '../sites/site.ts';
import { errorAt } from '../syntax/tree.ts';
import { consolidatePolicies, type Policy } from './consolidation.ts';
import { defaultIssuers, withDefaults, type Issuer } from './issuers.ts';
import { canBeCertified, isPublicAddress, isPublicName, isTailscaleName } from './names.ts';
import type { TlsOptions } from './options.ts';

const INTERNAL = { module: 'internal' };

/** What the global options make of a policy. */
function basePolicy({ localCerts, issuers, policy }: TlsOptions, subjects: string[] = []): Policy {
  return { subjects, issuers: localCerts ? [INTERNAL] : issuers, settings: { ...policy } };
}

/** The policy for all other names, if the global options call for one. */
function generalPolicy(options: TlsOptions): Policy | undefined {
  const policy = basePolicy(options);
  const acme = { ...options.acme, email: undefined, certificate_lifetime: undefined };
  return [policy.issuers, policy.settings, acme].every(isEmpty) ? undefined : policy;
}

/** Gives `policy` what the site's `tls` directives say. */
function applySite(policy: Policy, site: Site, isShared: boolean, locations: Locations): void {
  const { settings } = policy;
  const issuers = site.tls.flatMap((tls) => tls.issuers);
  policy.source = site.tls[0]?.source ?? policy.source ?? site.source;
  const isTaken = isShared && (policy.issuers.length > 0 || policy.subjects.length === 0);
  if (issuers.length > 0 && isTaken && fingerprint(issuers) !== fingerprint(policy.issuers)) {
    const message = 'a site without a host sets the issuers for all other names, which differ';
    throw errorAt({ source: policy.source }, message, 'give it a host, or use the same issuers');
  }
  if (issuers.length > 0) policy.issuers = issuers;
  if (policy.issuers.length > 0) policy.bindHost = site.binds[0]?.hosts[0];
  for (const tls of site.tls.toReversed()) {
    locations.carry(tls.policy, Object.assign(settings, tls.policy));
  }
  const managers = [...(settings.get_certificate ?? []), ...site.tls.flatMap((t) => t.managers)];
  settings.get_certificate = unlessEmpty([...new Set(managers)]);
}

/** Where a site has public and local names and no issuer, the local ones get their own policy. */
function splitOffLocal(policy: Policy, { addresses }: ServedSite): Policy[] {
  if (policy.issuers.length > 0) return [];
  const names = policy.subjects.filter((name) => !isTailscaleName(name));
  const unfit = names.find((name) => !canBeCertified(name));
  const address = addresses.find(({ host }) => host === unfit);
  if (address) {
    const hint = 'begin the address with http:// to do without one';
    throw errorAt(address, `no certificate can be issued for "${unfit}"`, hint);
  }
  const isPublic = (name: string) => isPublicName(name, policy.settings.on_demand);
  const local = names.filter((name) => !isPublic(name));
  if (local.length === 0 || local.length === names.length) return [];
  policy.subjects = names.filter(isPublic);
  return [{ ...policy, subjects: local, issuers: [INTERNAL] }];
}

/** One policy for each site. Those without a host share the one for all other names. */
function sitePolicies(sites: readonly ServedSite[], context: SiteContext): Policy[] {
  const { options, adaptation } = context;
  let catchAll = generalPolicy(options.tls);
  const policies = catchAll ? [catchAll] : [];
  for (const served of sites) {
    const isHostless = onlyHosts(served.addresses).length === 0;
    const policy = (isHostless ? catchAll : undefined) ?? basePolicy(options.tls);
    applySite(policy, served.site, policy === catchAll, adaptation.locations);
    if (isHostless) catchAll = policy;
    policy.subjects = secureHosts(served.addresses, options.ports);
    policies.push(policy, ...splitOffLocal(policy, served));
  }
  return policies;
}

/** The global ACME options reach a policy through its issuers, so public names get them spelt out. */
function issuersOf({ issuers, subjects, settings }: Policy, { tls }: GlobalOptions): Issuer[] {
  if (issuers.length > 0 || isEmpty(tls.acme)) return issuers;
  const isPublic = (name: string) =>
    isPublicName(name, settings.on_demand) && !isTailscaleName(name);
  return subjects.every(isPublic) ? defaultIssuers(tls.acme) : [];
}

/** Gives the local CA those of `names` that have no issuer, with any settings that they have. */
function issueLocally(policies: Policy[], names: readonly string[]): void {
  const waiting = new Set(names);
  for (const policy of waiting.size > 0 ? policies : []) {
    const { subjects, issuers, settings } = policy;
    if (isEmpty(settings) && issuers.every((each) => fingerprint(each) === fingerprint(INTERNAL)))
      continue;
    const taken = subjects.filter((name) => waiting.delete(name));
    if (taken.length > 0 && issuers.length === 0) policy.issuers = [INTERNAL];
  }
  if (waiting.size > 0)
    policies.push({ subjects: [...waiting], issuers: [INTERNAL], settings: {} });
}

/** The policies of the `tls` app. Automatic HTTPS does not see the hosts in `unmatched`. */
export function automationPolicies(
  sites: readonly ServedSite[],
  unmatched: readonly string[],
  automated: ReadonlySet<string>,
  context: SiteContext,
): ModuleConfig[] {
  const { options } = context;
  const { locations } = context.adaptation;
  const policies = sitePolicies(sites, context);
  if (options.tls.echNames) policies.push(basePolicy(options.tls, options.tls.echNames));
  for (const policy of new Set(policies)) {
    policy.issuers = issuersOf(policy, options).map((issuer) => {
      const complete = locations.carry(issuer, withDefaults(issuer, options, policy.bindHost));
      return locations.carry(options.tls.acme, complete);
    });
  }
  issueLocally(
    policies,
    unmatched.filter((name) => !isPublicName(name) && !isPublicAddress(name)),
  );

  return consolidatePolicies(policies, automated).map(({ subjects, issuers, settings, source }) => {
    const policy = { subjects: unlessEmpty(subjects), issuers: unlessEmpty(issuers), ...settings };
    locations.carry(settings, locations.mark(policy, source));
    return locations.carry(options.tls.policy, policy);
  });
}
