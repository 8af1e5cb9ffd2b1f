// Turns what the user asks for, and what the lock already has, into exact packages.
import { isDeepStrictEqual } from 'node:util';
import semver from 'semver';
import { ConfigError, didYouMean } from '../sdk/index.ts';
import { parseApp } from './apps/names.ts';
import type { LockedPackage, Packages, Recipe } from './lock.ts';
import { withBorrowed } from './packages/borrowed.ts';
import { lockEmbed, parseEmbed } from './packages/embeds.ts';
import { choose, stillFits, withDependencies, type Chosen } from './packages/resolve.ts';
import { PACKAGED_RUNTIME, resolveRuntime } from './packages/runtime.ts';
import { isWithinReach, type Surroundings } from './packages/sources.ts';
import { FIRST_PARTY, parsePlugins, parseSpec, unpinned, type Wanted } from './packages/specs.ts';

/** What a recipe is made from; `BuildOptions` has the meanings. */
export interface Wishes {
  readonly with?: readonly string[];
  readonly app?: readonly string[];
  readonly replace?: readonly string[];
  readonly without?: readonly string[];
  readonly embed?: readonly string[];
  readonly runtime?: string;
}

/** A package to resolve afresh, or one to keep exactly as it is locked. */
type Entry = (Wanted & { earlier?: Packages }) | { name: string; keep: LockedPackage };

const keepAll = (packages: Packages): Entry[] =>
  Object.entries(packages).map(([name, keep]) => ({ name, keep }));

/** Fetches and checks all packages first, so that a bad one fails before any dependency is resolved. */
async function settle(plugins: Entry[], replace: Entry[], around: Surroundings) {
  type Picked = { name: string; keep: LockedPackage } | (Chosen & { earlier?: Packages });
  async function pick(entries: Entry[]): Promise<Picked[]> {
    const picked: Picked[] = [];
    for (const entry of entries) {
      const next =
        'keep' in entry ? entry : { ...(await choose(entry, around)), earlier: entry.earlier };
      if (picked.some(({ name }) => name === next.name))
        throw new ConfigError(`${next.name} is named twice`);
      picked.push(next);
    }
    return picked.sort((a, b) => (a.name < b.name ? -1 : 1));
  }
  const [pickedPlugins, pickedReplacements] = [await pick(plugins), await pick(replace)];
  const neighbours = {
    plugins: pickedPlugins.map(({ name }) => name),
    replaced: pickedReplacements.map(({ name }) => name),
  };
  async function lock(picked: Picked[]): Promise<Packages> {
    const packages: Packages = {};
    for (const each of picked) {
      const earlier = 'keep' in each ? each.keep : each.earlier?.[each.name];
      const locked =
        'keep' in each ? each.keep : await withDependencies(each, earlier, neighbours, around);
      packages[each.name] = await withBorrowed(each.name, locked, earlier, neighbours, around);
    }
    return packages;
  }
  return { plugins: await lock(pickedPlugins), replace: await lock(pickedReplacements) };
}

function keepIfFitting(wanted: Wanted, earlier: Packages = {}): Entry {
  const found = Object.entries(earlier).find(
    ([name, locked]) =>
      (wanted.name ?? (wanted.source && name)) === name && stillFits(wanted, locked),
  );
  return found
    ? { name: found[0], keep: { ...found[1], range: wanted.range } }
    : { ...wanted, earlier };
}

/** Exactly what is wished for, in the versions of `earlier` where those still fit. */
export async function freshRecipe(
  wishes: Wishes,
  earlier: Recipe | undefined,
  around: Surroundings,
): Promise<Recipe> {
  const { cwd } = around;
  const wanted = parsePlugins(wishes.with ?? [], cwd);
  wanted.push(...(wishes.app ?? []).map((text) => parseApp(text, cwd)));
  const replacements = (wishes.replace ?? []).map((spec) => {
    if (!spec.includes('=')) throw new ConfigError(`--replace takes NAME=PLACE, not "${spec}"`);
    // As with xcaddy, a version before the `=` is that of what is replaced.
    return parseSpec(spec.replace(/^(@?[^@=]+)@[^=]*/, '$1'), cwd);
  });
  const replacing = (name?: string) => replacements.find((each) => each.name === name);
  const others = replacements.filter(({ name }) => !wanted.some((each) => each.name === name));
  // Dependencies that were locked around other replacements may lack a package.
  const sameReplacements = isDeepStrictEqual(
    Object.keys(earlier?.replace ?? {}),
    others.map(({ name }) => name).sort(),
  );
  const usable = sameReplacements ? earlier : undefined;
  const packages = await settle(
    wanted.map((each) => keepIfFitting(replacing(each.name) ?? each, usable?.plugins)),
    others.map((each) => keepIfFitting(each, usable?.replace)),
    around,
  );
  const embed = await Promise.all(
    (wishes.embed ?? []).map((text) => lockEmbed(parseEmbed(text, cwd), cwd)),
  );
  const without = [...new Set(wishes.without)].sort();
  return {
    format: 'binary',
    runtime: await runtimeFor(wishes.runtime, earlier, around),
    ...packages,
    without,
    embed,
  };
}

/** A runtime that was taken for its fixes stays until the packaged one has caught up. */
export async function runtimeFor(
  asked: string | undefined,
  earlier: Recipe | undefined,
  around: Surroundings,
) {
  const locked = earlier?.runtime;
  if (asked !== undefined)
    return locked?.version === asked ? locked : resolveRuntime(asked, around);
  return locked && semver.gt(locked.version, PACKAGED_RUNTIME.version) ? locked : PACKAGED_RUNTIME;
}

/** Changes to a locked build; `BuildOptions` has the meanings. */
export interface Changes {
  readonly add?: readonly string[];
  readonly remove?: readonly string[];
  readonly update?: readonly string[];
  readonly runtime?: string;
}

/** A locked recipe with some plugins added, removed or moved on. All else stays as it is. */
export async function changedRecipe(
  earlier: Recipe,
  changes: Changes,
  around: Surroundings,
): Promise<Recipe> {
  const { cwd } = around;
  const { remove = [], update } = changes;
  const added = parsePlugins(changes.add ?? [], cwd);
  // The core is always this copy's, so naming it moves nothing else.
  const updates = (update ?? [])
    .filter((name) => name !== 'tsddy')
    .map((spec) => parseSpec(spec, cwd));
  const known = Object.keys({ ...earlier.plugins, ...earlier.replace });
  for (const name of [...remove, ...updates.map((each) => each.name ?? each.source ?? '')]) {
    if (known.includes(name)) continue;
    const hint = didYouMean(name, known) ?? `it has ${known.join(', ') || 'no plugins'}`;
    throw new ConfigError(`${name} is not in this build`, { hint });
  }
  const movesAll = update?.length === 0;

  const entriesOf = (packages: Packages): Entry[] =>
    Object.entries(packages).flatMap(([name, keep]): Entry[] => {
      if (remove.includes(name)) return [];
      const asked = updates.find((each) => each.name === name);
      // First-party plugins come with the core, so they move when it does.
      const isDue = (asked || movesAll) && isWithinReach(keep, cwd);
      const moves = isDue || asked?.source || keep.source === FIRST_PARTY;
      if (!moves) return [{ name, keep }];
      return [
        {
          name,
          source: asked?.source ?? unpinned(keep.source),
          range: asked?.range ?? keep.range,
          earlier: isDue || asked?.source ? undefined : packages,
        },
      ];
    });
  const kept = await settle(entriesOf(earlier.plugins), entriesOf(earlier.replace), around);
  const names = await Promise.all(
    added.map(async (each) => each.name ?? (await choose(each, around)).name),
  );
  const staying = keepAll(kept.plugins).filter(({ name = '' }) => !names.includes(name));
  const packages = await settle([...staying, ...added], keepAll(kept.replace), around);

  const embed = await Promise.all(
    earlier.embed.map((each) =>
      movesAll && isWithinReach(each, cwd) ? lockEmbed(each, cwd) : each,
    ),
  );
  const { format, target, without } = earlier;
  return {
    format,
    target,
    runtime: await runtimeFor(changes.runtime, earlier, around),
    ...packages,
    without,
    embed,
  };
}
