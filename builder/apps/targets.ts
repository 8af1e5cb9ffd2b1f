import path from 'node:path';
import type { Recipe } from '../lock.ts';
import { listFiles } from '../packages/snapshot.ts';
import { hostTarget, TARGETS, type Target } from '../targets.ts';
import { appNameOf } from './names.ts';

/** A plugin's libraries are fetched for the target, but an app's are those that are installed. */
export function foreignAddons({ plugins }: Recipe, stage: string, target: Target): string[] {
  if (target === hostTarget()) return [];
  const { os, cpu } = TARGETS[target];
  return Object.keys(plugins).flatMap((name) => {
    const app = appNameOf(name);
    if (!app) return [];
    const files = listFiles(path.join(stage, 'node_modules', name));
    const addons = files.filter((file) => file.endsWith('.node'));
    if (addons.length === 0 || addons.some((file) => file.includes(`${os}-${cpu}`))) return [];
    return [
      `the app "${app}" has native code, such as ${path.basename(addons[0] ?? '')}, but none is named for ${target}; ` +
        `install its dependencies with "npm install --os=${os} --cpu=${cpu}", or build on such a machine`,
    ];
  });
}
