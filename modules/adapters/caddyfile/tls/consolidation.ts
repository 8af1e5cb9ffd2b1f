import type { ModuleConfig, SourcePosition } from '../../../../sdk/index.ts';
import { append, fingerprint, isEmpty } from '../json.ts';
import { stableSort } from '../stable-sort.ts';
import { errorAt } from '../syntax/tree.ts';
import type { Issuer } from './issuers.ts';
import { coveringNames, isPublicName, isTailscaleName } from './names.ts';

/** How the certificates of some names are obtained. */
export interface Policy {
  /** None for the policy that takes all other names. */
  subjects: string[];
  issuers: Issuer[];
  readonly settings: ModuleConfig & { on_demand?: boolean; get_certificate?: ModuleConfig[] };
  source?: SourcePosition;
  /** Where its site listens, and so where challenges arrive. */
  bindHost?: string;
}

const isDefault = ({ issuers, settings }: Policy) => issuers.length === 0 && isEmpty(settings);

const settingsOf = ({ issuers, settings }: Policy) => fingerprint([issuers, settings]);

/** Tells whether a policy takes all of these names; `[]` stands for all other names. */
function coverageOf({ subjects }: Policy): (names: readonly string[]) => boolean {
  const own = new Set(subjects);
  if (own.size === 0) return () => true;
  const covers = subjects.some((name) => name.includes('*'))
    ? (name: string) => coveringNames(name).some((each) => own.has(each))
    : (name: string) => own.has(name);
  return (names) => names.length > 0 && names.every(covers);
}

/** A policy comes before one that covers it, and otherwise before one with fewer names. */
function sortPolicies(policies: readonly Policy[]): Policy[] {
  const keyed = policies.map((policy) => ({
    policy,
    names: policy.subjects,
    covers: coverageOf(policy),
  }));
  return stableSort(
    keyed,
    (a, b) => b.covers(a.names) || (!a.covers(b.names) && a.names.length > b.names.length),
  ).map(({ policy }) => policy);
}

/** Gives a function that finds, among the places that it `accept`s, the first policy to cover some names. */
function coverFinder(policies: readonly Policy[]) {
  const covers = policies.map(coverageOf);
  const byName = new Map<string, number[]>();
  for (const [index, { subjects }] of policies.entries()) {
    for (const name of subjects.length > 0 ? subjects : ['']) append(byName, name, index);
  }
  return (names: readonly string[], accept: (index: number) => boolean): Policy | undefined => {
    const found = [...(names[0] ? coveringNames(names[0]) : []), ''].map(
      (name) => byName.get(name)?.find((i) => accept(i) && covers[i]?.(names)) ?? Infinity,
    );
    return policies[Math.min(...found)];
  };
}

const isAskedLate = ({ settings }: Policy) =>
  Boolean(settings.on_demand || settings.get_certificate);

/**
 * Sorting and merging can put a wildcard, or a second site of the same host, in the way of a site's
 * own settings. Such names are taken from the `merged` policies, and get the `written` ones first.
 * That is not needed where the wildcard's certificate serves the name anyway.
 */
function withOwnSettings(
  merged: readonly Policy[],
  written: readonly Policy[],
  automated: ReadonlySet<string>,
): Policy[] {
  const general = written.find(({ subjects }) => subjects.length === 0);
  const generalSettings = general && settingsOf(general);
  const saysMore = (policy: Policy) => !isDefault(policy) && settingsOf(policy) !== generalSettings;
  const firstCover = coverFinder(merged);
  const settings = new Map(merged.map((policy) => [policy, settingsOf(policy)]));
  const places = Map.groupBy(
    merged.flatMap(({ subjects }) => subjects),
    (name) => name,
  );
  const first = written.filter(saysMore).flatMap((policy) => {
    const own = settingsOf(policy);
    const subjects = policy.subjects.filter((name) => {
      const used = firstCover([name], () => true);
      if (!used || (places.get(name)?.length ?? 0) > 1) return true;
      if (settings.get(used) === own) return false;
      const wildcard = coveringNames(name)[1];
      const isServed = wildcard !== name && places.has(wildcard ?? '') && !automated.has(name);
      return !isServed || isAskedLate(used) || isAskedLate(policy);
    });
    return subjects.length > 0 ? [{ ...policy, subjects }] : [];
  });
  const taken = new Set(first.flatMap(({ subjects }) => subjects));
  const rest = merged.flatMap((policy) => {
    const subjects = policy.subjects.filter((name) => !taken.has(name));
    return subjects.length > 0 || policy.subjects.length === 0 ? [{ ...policy, subjects }] : [];
  });
  return [...mergeAlike(first), ...rest];
}

/** Local names need no policy without settings, since automatic HTTPS knows their issuer. */
function withoutIdle(policies: readonly Policy[]): Policy[] {
  const isPublic = (name: string) => isPublicName(name) && !isTailscaleName(name);
  const kept = policies.filter((policy) => !isDefault(policy) || policy.subjects.every(isPublic));
  if (!kept.some(({ settings }) => settings.get_certificate)) return kept;
  // A host under a wildcard that has a certificate manager must reach that manager.
  const firstCover = coverFinder(kept);
  return kept.filter((policy, index) => {
    if (!isDefault(policy)) return true;
    const next = firstCover(policy.subjects, (other) => other > index);
    if (!next) return index < kept.length - 1;
    return (
      !next.settings.get_certificate ||
      !isDefault({ ...next, settings: { ...next.settings, get_certificate: undefined } })
    );
  });
}

/** Without issuers, one public name in a policy sends all its names to the public CAs. */
function kindOf(policy: Policy): string {
  const { subjects, issuers, settings } = policy;
  const isPublic = (name: string) => isPublicName(name, settings.on_demand);
  const names =
    issuers.length > 0 || subjects.length === 0
      ? []
      : [subjects.some(isPublic), subjects.every(isPublic)];
  return `${subjects.length > 0} ${names} ${settingsOf(policy)}`;
}

/** Merges each policy into the first of its kind, and drops what the catch-all policy says too. */
function mergeAlike(policies: readonly Policy[]): Policy[] {
  const catchAll = policies.find(({ subjects }) => subjects.length === 0);
  const firstCover = coverFinder(policies);
  const merged = new Set<Policy | undefined>();
  return [...Map.groupBy(policies, kindOf).values()].flatMap((alike) => {
    for (const policy of alike) merged.add(policy);
    const subjects = [...new Set(alike.flatMap((policy) => policy.subjects))];
    const [first] = alike;
    if (!first) return [];
    const isLikeCatchAll =
      catchAll && subjects.length > 0 && settingsOf(first) === settingsOf(catchAll);
    const isIdle =
      isLikeCatchAll && firstCover(subjects, (i) => !merged.has(policies[i])) === catchAll;
    return isIdle ? [] : [{ ...first, subjects }];
  });
}

function checkUnambiguous(policies: readonly Policy[]): void {
  const seen = new Set<string>();
  for (const { subjects, source } of policies) {
    for (const name of subjects) {
      if (seen.has(name) && source) {
        const hint = 'give all sites of one host the same issuers and key type';
        throw errorAt({ source }, `sites differ in how ${name} gets its certificate`, hint);
      }
      seen.add(name);
    }
  }
}

/**
 * Fewer policies that say the same, grouped and ordered as Caddy 2.11.2 does where that is sound.
 * The names in `automated` get a certificate of their own even under a wildcard.
 */
export function consolidatePolicies(
  policies: readonly Policy[],
  automated: ReadonlySet<string>,
): Policy[] {
  if (policies.every(isDefault)) return [];
  const sorted = withoutIdle(sortPolicies(policies));
  const result = withOwnSettings(mergeAlike(sorted), sorted, automated);
  checkUnambiguous(result);
  return result;
}
