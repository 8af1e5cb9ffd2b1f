import type { ModuleConfig, SourcePosition } from '../../../../sdk/index.ts';
import { append, fingerprint, isEmpty } from '../json.ts';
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
  /** Its names were taken from a site's own policy, because only the local CA certifies them. */
  readonly isSplit?: boolean;
}

const isDefault = ({ issuers, settings }: Policy) => issuers.length === 0 && isEmpty(settings);

/** Finds the policies of a list that take every name of another. */
class Coverage {
  readonly #policies: readonly Policy[];
  readonly #byName = new Map<string, number[]>();
  readonly #names: readonly Set<string>[];

  constructor(policies: readonly Policy[]) {
    this.#policies = policies;
    this.#names = policies.map(({ subjects }) => new Set(subjects));
    for (const [index, names] of this.#names.entries()) {
      for (const name of names.size > 0 ? names : ['']) append(this.#byName, name, index);
    }
  }

  /** The first policy at an index that `accept`s, which covers all of `subjects`. */
  first(subjects: readonly string[], accept: (index: number) => boolean): Policy | undefined {
    const covers = (index: number) => {
      const names = this.#names[index];
      if (!names?.size) return true;
      return subjects.every((subject) => coveringNames(subject).some((name) => names.has(name)));
    };
    const found = [...(subjects[0] ? coveringNames(subjects[0]) : []), ''].map(
      (name) => this.#byName.get(name)?.find((index) => accept(index) && covers(index)) ?? Infinity,
    );
    return this.#policies[Math.min(...found)];
  }
}

/** Policies with more names come first, except that each comes before any that covers it. */
function sortPolicies(policies: readonly Policy[]): Policy[] {
  const bySize = policies.toSorted((a, b) => b.subjects.length - a.subjects.length);
  const coverage = new Coverage(bySize);
  const ahead = new Map<Policy | undefined, Policy[]>();
  for (const [index, policy] of bySize.entries()) {
    const { subjects } = policy;
    append(ahead, subjects[0] ? coverage.first(subjects, (i) => i < index) : undefined, policy);
  }
  const placed = (policy: Policy): Policy[] => [...sortPolicies(ahead.get(policy) ?? []), policy];
  return (ahead.get(undefined) ?? []).flatMap(placed);
}

/** A policy without settings is dropped where its names would get the defaults anyway. */
function withoutIdle(policies: readonly Policy[]): Policy[] {
  if (policies.every(isDefault)) return [];
  const coverage = new Coverage(policies);
  return policies.filter((policy, index) => {
    if (!isDefault(policy)) return true;
    const next = coverage.first(policy.subjects, (other) => other > index);
    // With a name of a tailnet it got no issuers, and would keep the global ones from its other names.
    if (next?.subjects.length === 0 && policy.subjects.some(isTailscaleName)) return false;
    if (!next) return index < policies.length - 1;
    return !isDefault({ ...next, settings: { ...next.settings, get_certificate: undefined } });
  });
}

/** Policies that share one of these texts can be made one. */
function kindsOf({ subjects, issuers, settings, isSplit }: Policy): string[] {
  const kind = (issuer: string) => issuer + fingerprint(settings);
  if (issuers.length > 0) return [kind(fingerprint(issuers)), ...(isSplit ? [kind('local')] : [])];
  if (subjects.length === 0) return ['public', 'local', 'mixed'].map(kind);
  const publicNames = subjects.filter((name) => isPublicName(name, settings.on_demand));
  if (publicNames.length === 0) return [kind('local')];
  return [kind(publicNames.length < subjects.length ? 'mixed' : 'public')];
}

/** Merges each policy into the first of its kind, and drops what the catch-all policy says too. */
function mergeAlike(policies: readonly Policy[]): Policy[] {
  const firstOfKind = new Map<string, Policy>();
  const merged: Policy[] = [];
  for (const policy of policies.filter(({ subjects }) => subjects.length > 0)) {
    const kinds = kindsOf(policy);
    const first = kinds.map((kind) => firstOfKind.get(kind)).find(Boolean);
    if (first) {
      for (const subject of policy.subjects) first.subjects.push(subject);
      continue;
    }
    merged.push(policy);
    for (const kind of kinds) firstOfKind.set(kind, policy);
  }
  for (const policy of merged) policy.subjects = [...new Set(policy.subjects)];
  const catchAll = policies.find(({ subjects }) => subjects.length === 0);
  if (!catchAll) return merged;
  const alike = new Set(kindsOf(catchAll).map((kind) => firstOfKind.get(kind)));
  const coverage = new Coverage(merged);
  const isNeeded = (policy: Policy, index: number) =>
    !alike.has(policy) || coverage.first(policy.subjects, (other) => other > index);
  return [...merged.filter(isNeeded), catchAll];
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

/** The fewest policies that say the same, in the order in which they are tried. */
export function consolidatePolicies(policies: readonly Policy[]): Policy[] {
  const distinct = new Map(
    policies.map((each) => [JSON.stringify([each.subjects, each.issuers, each.settings]), each]),
  );
  const result = mergeAlike(withoutIdle(sortPolicies([...distinct.values()])));
  checkUnambiguous(result);
  return result;
}
