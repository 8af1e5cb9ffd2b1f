import os from 'node:os';
import path from 'node:path';
import type { Host } from '../sdk/index.ts';

function home(): string {
  try {
    return os.homedir();
  } catch {
    // A container's user may have no entry in the password file.
    return '.';
  }
}

/** The folders that Caddy would use on this system, under our own name. */
export function defaultDirectories(): Host['directories'] {
  const folder = (variable: string, ...underHome: string[]) => {
    const chosen = process.env[variable];
    if (chosen) return path.resolve(chosen, 'tsddy');
    if (process.platform === 'win32') return path.resolve(process.env.AppData ?? home(), 'tsddy');
    const below = process.platform === 'darwin' ? ['Library', 'Application Support'] : underHome;
    return path.resolve(home(), ...below, 'tsddy');
  };
  return {
    data: folder('XDG_DATA_HOME', '.local', 'share'),
    config: folder('XDG_CONFIG_HOME', '.config'),
  };
}
