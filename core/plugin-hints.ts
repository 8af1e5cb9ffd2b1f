// What errors say about the plugins that a build lacks: ours, and those of Caddy, which are in Go.
import type { GoPlugin, KnownPlugin } from '../sdk/index.ts';

/** Where a module or directive comes from: a plugin of ours, one of Caddy's, or both. */
export function pluginHint(plugin?: KnownPlugin, original?: GoPlugin): string | undefined {
  const command = plugin && `it comes with a plugin: tsbuild --with ${plugin.package}`;
  if (!original) return command;
  const { path, counterpart } = original;
  const origin = `in Caddy it belongs to the Go plugin ${path}`;
  if (command) return `${origin}; here ${command}`;
  if (!counterpart) return `${origin}, which has no counterpart in tsddy`;
  if (counterpart === 'built in') return `${origin}; here it is built in, unless it was left out`;
  return `${origin}, but its counterpart ${counterpart} does not have it`;
}

/** A host and two folders, which npm would take for a path on this machine. */
const IMPORT_PATH = /^[a-z\d][a-z\d-]*(\.[a-z\d-]+)*\.[a-z]{2,}\/[\w.-]+\/[\w.-]/i;

/** What to use in place of a package, if it is named as `xcaddy --with` names a Go plugin. */
export function goPackageHint(spec: string, goPlugins: readonly GoPlugin[]): string | undefined {
  const written = spec
    .toLowerCase()
    .replace(/^(git\+)?https?:\/\//, '')
    .replace(/(\.git)?([@=#].*)?$/s, '/');
  const known = goPlugins.find(({ path }) =>
    [written, `github.com/${written}`].some((each) => each.startsWith(`${path.toLowerCase()}/`)),
  );
  if (!known && !IMPORT_PATH.test(spec)) return undefined;
  if (!known) {
    return 'no counterpart is known, but "tsbuild search WORD" may find one; the address of a git repository with a tsddy plugin begins with git+https://';
  }
  if (!known.counterpart) return 'it has no counterpart in tsddy';
  if (known.counterpart === 'built in') return 'leave it out, as its counterpart is built in';
  return `use its counterpart ${known.counterpart}`;
}
