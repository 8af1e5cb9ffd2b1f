import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { unlessEmpty } from '../json.ts';
import type { Locations } from '../reading/locations.ts';
import { onlyHosts, secureHosts } from '../sites/address.ts';
import type { ServedSite, ServerPlan } from '../sites/listeners.ts';
import type { SiteContext } from '../sites/site.ts';
import { automationPolicies } from './automation-policies.ts';
import type { TlsOptions } from './options.ts';

function checkOptions({ localCerts, issuers, bareAcmeDns, app }: TlsOptions): void {
  if (localCerts && issuers.length > 0) {
    throw localCerts.error('local_certs and cert_issuer exclude each other');
  }
  if (bareAcmeDns && !app.dns) {
    throw bareAcmeDns.error('acme_dns has no provider', 'name one here, or in the option dns');
  }
}

/** Hosts beside an address for any host have no matcher, so automatic HTTPS cannot find them. */
function unmatchedHosts(sites: readonly ServedSite[], options: GlobalOptions): string[] {
  if (options.autoHttps.some((mode) => mode === 'off' || mode === 'disable_certs')) return [];
  const hostless = sites.filter(({ addresses }) => onlyHosts(addresses).length === 0);
  return [...new Set(hostless.flatMap(({ addresses }) => secureHosts(addresses, options.ports)))];
}

function certificates(
  sites: readonly ServedSite[],
  automated: ReadonlySet<string>,
  locations: Locations,
) {
  const directives = sites.flatMap(({ site }) => site.tls);
  // A file is listed where it is first named, unless that site has no HTTPS.
  const keyPairs = directives.flatMap(({ keyPair, repeatsFile }) =>
    keyPair && !repeatsFile ? [keyPair] : [],
  );
  const files = new Set(keyPairs.map(({ certificate }) => certificate));
  for (const { keyPair } of directives) {
    if (!keyPair || files.has(keyPair.certificate)) continue;
    files.add(keyPair.certificate);
    keyPairs.push(keyPair);
  }
  const folders: string[] = [];
  for (const tls of directives) {
    for (const folder of tls.folders) {
      locations.markProperty(folders, String(folders.push(folder) - 1), tls.source);
    }
  }
  return unlessEmpty({
    load_files: unlessEmpty(keyPairs),
    load_folders: unlessEmpty(folders),
    automate: unlessEmpty([...automated].sort()),
  });
}

/** The config of the `tls` app; undefined if the defaults will do. */
export function buildTlsApp(
  plans: readonly ServerPlan[],
  context: SiteContext,
): ModuleConfig | undefined {
  const { options } = context;
  checkOptions(options.tls);
  const sites = plans
    .flatMap(({ sites, beyondHttpPort }) => (beyondHttpPort ? sites : []))
    .filter(({ addresses }) => addresses.some(({ scheme }) => scheme !== 'http'));
  const unmatched = unmatchedHosts(sites, options);
  const forced = sites
    .filter(({ site }) => site.tls.some(({ forceAutomate }) => forceAutomate))
    .flatMap(({ addresses }) => onlyHosts(addresses));
  const automated = new Set([...unmatched, ...forced]);
  const policies = automationPolicies(sites, unmatched, automated, context);
  const { app, automation } = options.tls;
  app.certificates = certificates(sites, automated, context.adaptation.locations);
  app.automation = unlessEmpty(Object.assign(automation, { policies: unlessEmpty(policies) }));
  return unlessEmpty(app);
}
