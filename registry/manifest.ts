import { readFileSync } from 'node:fs';
import path from 'node:path';
import { ConfigError, messageOf } from '../sdk/index.ts';

export type Ranges = Readonly<Record<string, string>>;

/** The parts of a package.json that matter here. */
export interface Manifest {
  readonly name?: string;
  readonly version?: string;
  readonly description?: string;
  readonly private?: boolean;
  readonly keywords?: readonly string[];
  readonly files?: readonly string[];
  readonly bin?: Ranges;
  readonly scripts?: Ranges;
  readonly dependencies?: Ranges;
  readonly devDependencies?: Ranges;
  readonly optionalDependencies?: Ranges;
  readonly peerDependencies?: Ranges;
  readonly peerDependenciesMeta?: Readonly<Record<string, { optional?: boolean }>>;
  readonly bundleDependencies?: readonly string[] | boolean;
  /** What a plugin offers, for those who cannot load it. */
  readonly tsddy?: { readonly modules?: string[]; readonly directives?: string[] };
  readonly publishConfig?: { readonly registry?: string };
}

/** The keyword by which plugins are found. */
export const PLUGIN_KEYWORD = 'tsddy-plugin';

export function readManifest(folder: string): Manifest {
  const file = path.join(folder, 'package.json');
  try {
    return Object(JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, '')));
  } catch (error) {
    if (Object(error).code === 'ENOENT') throw new ConfigError(`${folder} has no package.json`);
    throw new ConfigError(`cannot read ${file}: ${messageOf(error)}`);
  }
}
