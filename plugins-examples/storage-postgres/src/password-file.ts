import { readFile, stat } from 'node:fs/promises';

/** Host, port, database, user and password, in which a backslash escapes a colon. */
const LINE = new RegExp(
  `^(?!#)${Array(5)
    .fill(String.raw`((?:[^:\\\n]|\\.)*?)`)
    .join(':')}\\r?$`,
  'gm',
);

/** The password for a host, port, database and user in a file like `~/.pgpass`, read each time. */
export async function passwordIn(file: string, wanted: readonly string[]): Promise<string> {
  const missing = (reason: string) =>
    new Error(`it asks for a password, but none is set, and ${file} ${reason}`);
  const found = await stat(file).catch(() => undefined);
  if (!found) throw missing('does not exist');
  if (process.platform !== 'win32' && found.mode & 0o077) throw missing('is open to other users');
  for (const [, ...written] of (await readFile(file, 'utf8')).matchAll(LINE)) {
    const fields = written.map((field) => field.replace(/\\(.)/g, '$1'));
    if (wanted.every((value, i) => written[i] === '*' || fields[i] === value))
      return fields[4] ?? '';
  }
  throw missing('has no line for this server');
}
