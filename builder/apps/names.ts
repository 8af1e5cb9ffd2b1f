// In a recipe and its lock an app is a plugin: a package in a scope of its own, whose source is its entry file.
import { SITE_DIRECTIVES } from '../../modules/adapters/caddyfile/routes/directives.ts';
import { ConfigError } from '../../sdk/index.ts';
import { fileSource, type Wanted } from '../packages/specs.ts';

const SCOPE = '@tsddy-app/';

/** The name of the app that a package is, if it is one. */
export const appNameOf = (name: string): string | undefined =>
  name.startsWith(SCOPE) ? name.slice(SCOPE.length) : undefined;

/** Reads `NAME=FILE`. */
export function parseApp(text: string, cwd: string): Wanted {
  const [, name, file] = /^([^=]*)=(.+)$/.exec(text) ?? [];
  if (name === undefined || file === undefined) {
    throw new ConfigError(`--app takes NAME=FILE, not "${text}"`, {
      hint: 'for example --app api=./server.ts',
    });
  }
  if (!/^[a-z][\w-]*$/i.test(name)) {
    throw new ConfigError(`--app: "${name}" cannot be the name of a directive`, {
      hint: 'use letters, digits, _ and -, beginning with a letter',
    });
  }
  if ([...SITE_DIRECTIVES, 'import'].includes(name)) {
    throw new ConfigError(`--app: "${name}" is already a directive`, {
      hint: 'choose another name',
    });
  }
  return { name: SCOPE + name, source: fileSource(file, cwd) };
}
