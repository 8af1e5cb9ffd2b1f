import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { fingerprint, isEmpty, unlessEmpty } from '../json.ts';
import { isPlainHttp, namedHosts, onlyHosts } from '../sites/address.ts';
import type { ServedSite, ServerPlan } from '../sites/listeners.ts';
import type { SiteContext } from '../sites/site.ts';
import { errorAt } from '../syntax/tree.ts';
import { consolidatePolicies, type Policy } from './automation-policies.ts';
import { defaultIssuers, withDefaults } from './issuers.ts';
import { canBeCertified, isPublicAddress, isPublicName, isTailscaleName } from './names.ts';
import type { TlsOptions } from './options.ts';

const INTERNAL = { module: 'internal' };

function checkOptions({ localCerts, issuers, bareAcmeDns, app }: TlsOptions): void {
  if (localCerts && issuers.length > 0) {
    throw localCerts.error('local_certs and cert_issuer exclude each other');
  }
  if (bareAcmeDns && !app.dns) {
    throw bareAcmeDns.error('acme_dns has no provider', 'name one here, or in the option dns');
  }
}

/** What the global options make of a policy. */
function basePolicy({ localCerts, issuers, policy }: TlsOptions, subjects: string[]): Policy {
  return { subjects, issuers: localCerts ? [INTERNAL] : issuers, settings: { ...policy } };
}

const secureHosts = ({ addresses }: ServedSite, { ports }: GlobalOptions) =>
  namedHosts(addresses.filter((address) => !isPlainHttp(address, ports))).sort();

/** Gives `policy` what the site's `tls` directives say. */
function applySite(policy: Policy, { site }: ServedSite, isShared: boolean): void {
  const issuers = site.tls.flatMap((tls) => tls.issuers);
  policy.source = site.tls[0]?.source ?? policy.source ?? site.source;
  if (issuers.length > 0 && isShared && fingerprint(issuers) !== fingerprint(policy.issuers)) {
    const message = 'a site without a host sets the issuers for all other names, which differ';
    throw errorAt({ source: policy.source }, message, 'give it a host, or use the same issuers');
  }
  if (issuers.length > 0) policy.issuers = issuers;
  for (const { policy: settings } of site.tls.toReversed())
    Object.assign(policy.settings, settings);
  const managers = site.tls.flatMap((tls) => tls.managers);
  if (managers.length > 0) (policy.settings.get_certificate ??= []).push(...managers);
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
  return [{ ...policy, subjects: local, issuers: [INTERNAL], isSplit: true }];
}

/** One policy for each site, and one for all other names if the global options concern them. */
function gatherPolicies(sites: readonly ServedSite[], context: SiteContext): Policy[] {
  const { options, adaptation } = context;
  const { tls } = options;
  const { email, certificate_lifetime: _, ...general } = tls.acme;
  const base = basePolicy(tls, []);
  const isGeneral = base.issuers.length > 0 || !isEmpty(base.settings) || !isEmpty(general);
  let catchAll = isGeneral ? base : undefined;
  const policies = new Set(catchAll && [catchAll]);
  const boundTo = new Map<Policy, string | undefined>();
  for (const served of sites) {
    const isHostless = onlyHosts(served.addresses).length === 0;
    const policy = (isHostless ? catchAll : undefined) ?? basePolicy(tls, []);
    applySite(policy, served, policy === catchAll);
    if (isHostless) catchAll = policy;
    if (policy.issuers.length > 0) boundTo.set(policy, served.site.binds[0]?.hosts[0]);
    policy.subjects = secureHosts(served, options);
    for (const each of [policy, ...splitOffLocal(policy, served)]) policies.add(each);
  }
  if (tls.echNames) policies.add(basePolicy(tls, tls.echNames));

  for (const policy of policies) {
    const { subjects, settings } = policy;
    const isPublic = (name: string) =>
      isPublicName(name, settings.on_demand) && !isTailscaleName(name);
    if (policy.issuers.length === 0 && (email || !isEmpty(general)) && subjects.every(isPublic)) {
      policy.issuers = defaultIssuers(tls.acme);
    }
    policy.issuers = policy.issuers.map((issuer) =>
      adaptation.locations.carry(issuer, withDefaults(issuer, options, boundTo.get(policy))),
    );
  }
  return [...policies];
}

/** Hosts beside an address for any host have no matcher, so automatic HTTPS cannot find them. */
function unmatchedHosts(sites: readonly ServedSite[], options: GlobalOptions): string[] {
  if (options.autoHttps.some((mode) => mode === 'off' || mode === 'disable_certs')) return [];
  const hostless = sites.filter(({ addresses }) => onlyHosts(addresses).length === 0);
  return [...new Set(hostless.flatMap((served) => secureHosts(served, options)))];
}

function certificates(sites: readonly ServedSite[], unmatched: readonly string[]) {
  const directives = [...new Set(sites.flatMap(({ site }) => site.tls))];
  const keyPairs = directives.flatMap(({ keyPair }) => (keyPair ? [keyPair] : []));
  const byFile = Map.groupBy(keyPairs, ({ certificate }) => certificate);
  const forced = sites
    .filter(({ site }) => site.tls.some(({ forceAutomate }) => forceAutomate))
    .flatMap(({ addresses }) => onlyHosts(addresses));
  return unlessEmpty({
    load_files: unlessEmpty([...byFile.values()].map(([first]) => first)),
    load_folders: unlessEmpty(directives.flatMap(({ folders }) => folders)),
    automate: unlessEmpty([...new Set([...unmatched, ...forced])].sort()),
  });
}

/** The config of the `tls` app; undefined if the defaults will do. */
export function buildTlsApp(
  plans: readonly ServerPlan[],
  context: SiteContext,
): ModuleConfig | undefined {
  const { options, adaptation } = context;
  checkOptions(options.tls);
  const sites = plans
    .flatMap(({ sites, beyondHttpPort }) => (beyondHttpPort ? sites : []))
    .filter(({ addresses }) => addresses.some(({ scheme }) => scheme !== 'http'));
  const unmatched = unmatchedHosts(sites, options);
  const gathered = gatherPolicies(sites, context);
  const covered = new Set(
    gathered.flatMap((each) => (each.issuers.length > 0 ? each.subjects : [])),
  );
  const local = unmatched.filter(
    (name) => !isPublicName(name) && !isPublicAddress(name) && !covered.has(name),
  );
  if (local.length > 0) {
    gathered.push({ subjects: local, issuers: [INTERNAL], settings: {}, isSplit: true });
  }
  const policies = consolidatePolicies(gathered).map(({ subjects, issuers, settings, source }) => {
    const policy = { subjects: unlessEmpty(subjects), issuers: unlessEmpty(issuers), ...settings };
    return adaptation.locations.mark(
      adaptation.locations.carry(options.tls.policy, policy),
      source,
    );
  });
  const { app, automation } = options.tls;
  app.certificates = certificates(sites, unmatched);
  app.automation = unlessEmpty(Object.assign(automation, { policies: unlessEmpty(policies) }));
  return unlessEmpty(app);
}
