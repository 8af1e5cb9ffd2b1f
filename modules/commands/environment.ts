import os from 'node:os';
import path from 'node:path';
import type { Host } from '../../sdk/index.ts';

/** The file that the module `admin` saves each config to. */
export const autosaveFile = (host: Host) => path.join(host.directories.config, 'autosave.json');

/** What the server knows of its surroundings, then the environment's variables. */
export function environmentLines(host: Host): string[] {
  const facts = {
    'tsddy.AppDataDir': host.directories.data,
    'tsddy.AppConfigDir': host.directories.config,
    'tsddy.ConfigAutosavePath': autosaveFile(host),
    'tsddy.Version': `v${host.build.version}`,
    'runtime.OS': process.platform,
    'runtime.Arch': process.arch,
    'runtime.NumCPU': os.availableParallelism(),
    'runtime.Version': `node ${process.version}`,
    'os.Getwd': process.cwd(),
  };
  const lines = (values: object) => Object.entries(values).map((entry) => entry.join('='));
  return [...lines(facts), '', ...lines(process.env)];
}
