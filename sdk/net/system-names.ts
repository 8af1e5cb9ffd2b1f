// What the machine's own files say about names: hosts, resolv.conf and nsswitch.conf.
import { readFileSync, statSync } from 'node:fs';
import { isIP } from 'node:net';
import { hostname } from 'node:os';

/** Parses a file again whenever it has changed. One that cannot be read counts as empty. */
function watched<T>(file: string, parse: (text: string) => T): () => T {
  let latest: { stamp: string; value: T } | undefined;
  return () => {
    try {
      // These files are local and small, and the thread pool may be busy with slower ones.
      const { ino, size, ctimeMs } = statSync(file);
      const stamp = `${ino} ${size} ${ctimeMs}`;
      if (latest?.stamp !== stamp) latest = { stamp, value: parse(readFileSync(file, 'latin1')) };
      return latest.value;
    } catch {
      return parse('');
    }
  };
}

const wordsOf = (text: string) => text.split(/\s+/).filter(Boolean);

const HOSTS =
  process.platform === 'win32'
    ? `${process.env.SystemRoot}\\System32\\drivers\\etc\\hosts`
    : '/etc/hosts';

/** Kept as text, since a hosts file that blocks advertisers would make a map of many megabytes. */
const hosts = watched(HOSTS, (text) => `${text.replace(/#.*/g, '').toLowerCase()}\n`);

/** The addresses that the hosts file gives a name, in its order. */
export function addressesInHosts(written: string): string[] {
  const name = written.toLowerCase().replace(/\.$/, '');
  const text = hosts();
  const found = new Set<string>();
  for (let at = name ? text.indexOf(name) : -1; at >= 0;) {
    const end = text.indexOf('\n', at);
    const [address = '', ...names] = wordsOf(text.slice(text.lastIndexOf('\n', at) + 1, end));
    if (isIP(address) && (names.includes(name) || names.includes(`${name}.`))) found.add(address);
    at = text.indexOf(name, end + 1);
  }
  return [...found];
}

const resolvConf = watched('/etc/resolv.conf', (text) => {
  const lines = text.split('\n').map((line) => wordsOf(line.replace(/[#;].*/, '')));
  return {
    domains: lines.findLast(([key]) => key === 'search' || key === 'domain')?.slice(1),
    options: lines.filter(([key]) => key === 'options').flat(),
  };
});

/** A number among the `options` of resolv.conf, which RES_OPTIONS overrides. */
export function resolverOption(name: 'ndots' | 'timeout'): number | undefined {
  const options = [...resolvConf().options, ...wordsOf(process.env.RES_OPTIONS ?? '')];
  const value = Number(options.findLast((each) => each.startsWith(`${name}:`))?.split(':')[1]);
  return value >= 0 ? value : undefined;
}

/** The full names that a name may stand for under the search domains, in the order to ask. */
export function searchNames(name: string): string[] {
  if (name.endsWith('.')) return [name];
  const { LOCALDOMAIN } = process.env;
  const domains =
    LOCALDOMAIN === undefined
      ? (resolvConf().domains ?? [hostname().replace(/^[^.]*\.?/, '')])
      : wordsOf(LOCALDOMAIN);
  const longer = domains
    .map((domain) => domain.replace(/^\.|\.$/g, ''))
    .filter(Boolean)
    .map((domain) => `${name}.${domain}`);
  const dots = name.split('.').length - 1;
  return dots >= (resolverOption('ndots') ?? 1) ? [name, ...longer] : [...longer, name];
}

/** Whether nsswitch.conf has sources of names besides the hosts file and DNS, such as mDNS. */
export const hasOtherNameSources = watched('/etc/nsswitch.conf', (text) =>
  wordsOf(/^\s*hosts:([^#\n]*)/m.exec(text)?.[1]?.replace(/\[.*?\]/g, ' ') ?? '').some(
    (source) => source !== 'files' && source !== 'dns',
  ),
);
