// Reads the options of a build, and settles what goes into it.
import semver from 'semver';
import { ConfigError } from '../sdk/index.ts';
import { checkCore } from './core-record.ts';
import type { Lock, Recipe } from './lock.ts';
import type { BuildOptions } from './options.ts';
import { checkEmbed } from './packages/embeds.ts';
import { checkLocalPackages } from './packages/install.ts';
import { isWithinReach, type Surroundings } from './packages/sources.ts';
import { changedRecipe, freshRecipe } from './recipe.ts';
import { parseTarget } from './targets.ts';

const CONTENT_OPTIONS = ['with', 'app', 'replace', 'without', 'embed'] as const;
const CHANGE_OPTIONS = ['add', 'remove', 'update'] as const;

function shapeOf({ format, target }: BuildOptions): Partial<Pick<Recipe, 'format' | 'target'>> {
  if (format !== undefined && format !== 'binary' && format !== 'js') {
    throw new ConfigError(`unknown format "${format}"`, { hint: 'use binary or js' });
  }
  return {
    ...(format && { format }),
    ...(target !== undefined && { target: parseTarget(target) }),
  };
}

async function checkFrozen(lock: Lock, around: Surroundings): Promise<Lock> {
  checkCore(lock);
  await checkLocalPackages({ ...lock.plugins, ...lock.replace }, around);
  for (const embed of lock.embed) {
    if (isWithinReach(embed, around.cwd)) await checkEmbed(embed, around.cwd);
  }
  return lock;
}

export async function plan(
  options: BuildOptions,
  lock: Lock | undefined,
  around: Surroundings,
): Promise<Recipe> {
  const shape = shapeOf(options);
  const change = CHANGE_OPTIONS.find((name) => options[name]);
  if (!options.frozen && !change)
    return { ...(await freshRecipe(options, lock, around)), ...shape };

  const mode = options.frozen ? '--frozen' : change;
  const refused = [
    ...CONTENT_OPTIONS,
    ...(options.frozen ? ([...CHANGE_OPTIONS, 'runtime'] as const) : []),
  ];
  const conflict = refused.find((name) => options[name] !== undefined);
  if (conflict)
    throw new ConfigError(`${mode} builds from the lock, so it does not go with --${conflict}`);
  if (!lock) {
    throw new ConfigError(`${mode} needs ${options.lock ?? 'modules.lock'}, and there is none`, {
      hint: 'a plain tsbuild writes it',
    });
  }
  return {
    ...(await (options.frozen ? checkFrozen(lock, around) : changedRecipe(lock, options, around))),
    ...shape,
  };
}

/** What may surprise the user about how a new lock differs from the one before. */
export function notesOn(
  options: BuildOptions,
  before: Lock | undefined,
  after: Lock,
  cwd: string,
): string[] {
  return Object.entries(before?.plugins ?? {}).flatMap(([name, earlier]) => {
    const now = after.plugins[name];
    if (!now)
      return options.remove
        ? []
        : [
            `${name} was in the lock and is not in this build; "tsbuild add" keeps the locked plugins`,
          ];
    if (now.version !== earlier.version)
      return [`${name} moved from ${earlier.version} to ${now.version}`];
    if (!options.update || (options.update.length > 0 && !options.update.includes(name))) return [];
    if (semver.valid(now.range))
      return [`${name} is pinned to ${now.range}; "tsbuild update ${name}@latest" moves it`];
    const isGone = !isWithinReach(now, cwd);
    return isGone ? [`${name} stays as it was, since ${now.source} is not here`] : [];
  });
}
