// Caddy's data and ours have one layout, so taking it over is a copy. What is hard is that two
// services' folders belong to two users, and that ours may by now hold a root of its own.
import fs from 'node:fs';
import path from 'node:path';
import { isSea } from 'node:sea';
import {
  ConfigError,
  defineModule,
  field,
  messageOf,
  programName,
  type Context,
} from '../../sdk/index.ts';
import { codeOf } from './file-system/files.ts';

/** What belongs to the server that has written it, and is no part of its storage. */
const LEFT_BEHIND = /^(\.|locks$|autosave\.json$|instance\.uuid$|last_clean\.json$)/;

/** Says that a folder was begun beside Caddy's, so that under the name `caddy` that one is used. */
const MARKER = '.caddy-data-wins';

type Owner = readonly [user: number | string, group: number | string];

const isRoot = () => process.getuid?.() === 0;

/** The owner of a path, or of the nearest folder around it that can be seen. */
function ownerOf(place: string): Owner {
  if (!fs.existsSync(place)) return ownerOf(path.dirname(place));
  const { uid, gid } = fs.statSync(place);
  return [uid, gid];
}

/** Root works with the rights of a folder's owner, whose links could otherwise lead it anywhere. */
function as<T>([user, group]: Owner, work: () => T): T {
  if (!isRoot() || user === 0) return work();
  const [groups = [], ownGroup = 0] = [process.getgroups?.(), process.getegid?.()];
  try {
    process.setgroups?.([]);
    process.setegid?.(group);
    process.seteuid?.(user);
    return work();
  } finally {
    process.seteuid?.(0);
    process.setegid?.(ownGroup);
    process.setgroups?.(groups);
  }
}

function parseOwner(text: string): Owner {
  if (!isRoot()) throw new ConfigError('only root can use --owner', { hint: 'run this with sudo' });
  const [user = '', group = user] = text
    .split(':')
    .map((word) => (/^\d+$/.test(word) ? Number(word) : word));
  return as([user, group], () => [process.geteuid?.() ?? 0, process.getegid?.() ?? 0]);
}

function* filesIn(folder: string, below = ''): Generator<[name: string, content: Buffer]> {
  for (const entry of fs.readdirSync(path.join(folder, below))) {
    if (below === '' && LEFT_BEHIND.test(entry)) continue;
    const [name, file] = [path.join(below, entry), path.join(folder, below, entry)];
    const found = fs.statSync(file);
    if (found.isDirectory()) yield* filesIn(folder, name);
    else if (found.isFile()) yield [name, fs.readFileSync(file)];
  }
}

/** `folder` may also be the home of Caddy's user, which others cannot always look into. */
function readData(folder: string) {
  const inHome = path.join(folder, '.local/share/caddy');
  const from = fs.existsSync(inHome) ? inHome : folder;
  const files = as(ownerOf(from), () => {
    const isData = fs.readdirSync(from).some((name) => /^(certificates|acme|pki)$/.test(name));
    return isData ? [...filesIn(from)] : [];
  });
  if (files.length === 0) throw new Error('it has no certificates, accounts or local CA');
  return { from, files };
}

function makeFolder(folder: string, owner: Owner): void {
  try {
    as(owner, () => fs.mkdirSync(folder, { recursive: true, mode: 0o700 }));
  } catch (error) {
    if (!isRoot() || codeOf(error) !== 'EACCES') throw error;
    fs.mkdirSync(folder, { mode: 0o700 });
    fs.lchownSync(folder, Number(owner[0]), Number(owner[1]));
  }
}

/** Nothing is moved until all is on disk. Returns the folder that holds what was in the way. */
function writeData(folder: string, files: readonly [string, Buffer][]): string | undefined {
  const isNew = fs.readdirSync(folder).every((name) => LEFT_BEHIND.test(name) || name === 'config');
  using draft = fs.mkdtempDisposableSync(path.join(folder, '.take-over-'));
  for (const [name, content] of files) {
    const file = path.join(draft.path, name);
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    fs.writeFileSync(file, content, { mode: 0o600, flush: true });
  }
  let aside: string | undefined;
  function setAside(name: string): void {
    if (!fs.existsSync(path.join(folder, name))) return;
    aside ??= fs.mkdtempSync(path.join(folder, '.replaced-'));
    fs.mkdirSync(path.dirname(path.join(aside, name)), { recursive: true, mode: 0o700 });
    fs.renameSync(path.join(folder, name), path.join(aside, name));
  }
  const names = fs.readdirSync(draft.path);
  // What a local CA has signed goes with it, or it would be served under a root that is gone.
  if (names.includes('pki') && !names.includes('certificates')) {
    const authorities = fs.globSync('*', { cwd: path.join(folder, 'pki/authorities') });
    for (const id of authorities) setAside(path.join('certificates', id));
  }
  for (const name of names) {
    setAside(name);
    fs.renameSync(path.join(draft.path, name), path.join(folder, name));
  }
  if (isNew) fs.writeFileSync(path.join(folder, MARKER), '');
  return aside;
}

function explained<T>(failure: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    const hint = codeOf(cause) === 'EACCES' && !isRoot() ? 'run this with sudo' : undefined;
    throw new ConfigError(`${failure}: ${messageOf(cause)}`, { hint, cause });
  }
}

/** The real path of something that need not exist yet. */
const realPath = (place: string): string =>
  fs.existsSync(place)
    ? fs.realpathSync(place)
    : path.join(realPath(path.dirname(place)), path.basename(place));

function takeOver(source: string, to: string, owner: Owner): string[] {
  const { from, files } = explained(`cannot read Caddy's data in ${source}`, () =>
    readData(source),
  );
  if (`${realPath(to)}${path.sep}`.startsWith(`${realPath(from)}${path.sep}`))
    throw new ConfigError(`${to} is Caddy's own folder`, { hint: 'name another with --to' });
  const aside = explained(`cannot write to ${to}`, () => {
    makeFolder(to, owner);
    return as(owner, () => writeData(to, files));
  });
  return [
    `Copied ${files.length} files from ${from} to ${to}.`,
    ...(aside ? [`What they replace is kept in ${aside}.`] : []),
    'If the server is running, restart it.',
  ];
}

const quoted = (word: string) =>
  /^[\w/.:@+-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

/** It names every path, since a shell has neither the environment nor the user of a service. */
function commandFor(from: string, to: string, { host }: Context): string {
  const script = host.build.lock === undefined ? 'tsddy' : String(process.argv[1]);
  const words = [isSea() ? process.execPath : script, 'take-over', '--from', from, '--to', to];
  const [user, group] = [process.getuid?.(), process.getgid?.()];
  const needsRoot = user && ownerOf(from)[0] !== user;
  const all = needsRoot ? ['sudo', ...words, '--owner', `${user}:${group}`] : words;
  return all
    .map((word) => (process.platform === 'win32' ? word.replace(/.* .*/, '"$&"') : quoted(word)))
    .join(' ');
}

/** Warns if Caddy's data lies unused beside the default folder. */
export function warnOfCaddysData(ctx: Context): void {
  const { data, caddy } = ctx.host.directories;
  if (!caddy?.data || !ctx.thread.isMain) return;
  const from = caddy.data;
  const message =
    programName() === 'caddy'
      ? `using the data that tsddy has stored in ${data}, and not Caddy's in ${from}; to use Caddy's, stop the server and move the first folder away`
      : `${data} has no data, and Caddy's in ${from} is not used; to keep its certificates and its root CA, run: ${commandFor(from, data, ctx)}`;
  // The pool says it once, however often the config is reloaded.
  ctx.pool('warning of unused data', () => ctx.log.warn(message));
}

export default defineModule({
  id: 'commands.take_over',
  description: "Copies Caddy's certificates, accounts and local CA into this server's data folder.",
  command: {
    details: "Caddy's folder is only read. What the copy replaces is kept in a folder beside it.",
  },
  schema: field.object({
    from: field.string("Caddy's data folder, or its user's home. By default the one beside ours."),
    to: field.string("The folder to copy to. By default this user's data folder."),
    owner: field.string(
      'For root: the USER or USER:GROUP that gets the copy. By default the owner of that folder.',
    ),
  }),
  provision: (flags, { host }) => ({
    run() {
      const { data, caddy } = host.directories;
      const from = path.resolve(flags.from || caddy?.data || path.join(data, '../caddy'));
      if (!flags.from && !caddy?.data && !fs.existsSync(from))
        throw new ConfigError(`there is no ${from}`, { hint: "name Caddy's folder with --from" });
      const to = path.resolve(flags.to || data);
      const owner = flags.owner ? parseOwner(flags.owner) : ownerOf(to);
      process.stdout.write(`${takeOver(from, to, owner).join('\n')}\n`);
    },
  }),
});
