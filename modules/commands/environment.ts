import { existsSync } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { programName, type Context, type Host } from '../../sdk/index.ts';

/** The file that the module `admin` saves each config to. */
const autosaveIn = (folder: string) => path.join(folder, 'autosave.json');

/** Our own autosaved config, or else Caddy's. It need not exist. */
export function fileToResume({ host, log }: Context): string {
  const { config, caddy } = host.directories;
  const own = autosaveIn(config);
  if (!caddy?.config) return own;
  const caddys = autosaveIn(caddy.config);
  if (existsSync(own))
    log.warn("Caddy's autosaved config is not used, as tsddy has its own", { own, caddys });
  else if (existsSync(caddys)) return caddys;
  else
    log.warn("this user may not read Caddy's autosaved config; copy it to resume it", {
      from: caddys,
      to: own,
    });
  return own;
}

/** What the server knows of its surroundings, then the environment's variables. */
export function environmentLines(host: Host): string[] {
  const { data, config } = host.directories;
  const own = {
    HomeDir: process.env.HOME || process.env.USERPROFILE || '.',
    AppDataDir: data,
    AppConfigDir: config,
    ConfigAutosavePath: autosaveIn(config),
    Version: `v${host.build.version}`,
  };
  const prefixes = [...new Set([programName(), 'tsddy'])];
  const facts = {
    'runtime.OS': process.platform,
    'runtime.Arch': process.arch,
    'runtime.NumCPU': os.availableParallelism(),
    'runtime.Version': `node ${process.version}`,
    'os.Getwd': process.cwd(),
  };
  const lines = (values: object, prefix = '') =>
    Object.entries(values).map((entry) => prefix + entry.join('='));
  return [
    ...prefixes.flatMap((name) => lines(own, `${name}.`)),
    ...lines(facts),
    '',
    ...lines(process.env),
  ];
}
