// users.json, in caddy-security's format. Fields that are not named here are kept as they are.
import { randomBytes, randomUUID } from 'node:crypto';
import { mkdir, open, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { decodeText } from 'tsddy/sdk';

interface Credential {
  disabled?: boolean;
  expired?: boolean;
  created_at?: string;
}

export interface MfaToken extends Credential {
  id?: string;
  type?: string;
  algorithm?: string;
  /** Its characters are the key. Authenticator apps are given their Base32. */
  secret?: string;
  period?: number;
  digits?: number;
}

export interface UserRecord {
  id?: string;
  username: string;
  disabled?: boolean;
  name?: { first?: string; last?: string; alias?: boolean };
  email_address?: { address?: string; domain?: string };
  email_addresses?: { address?: string; domain?: string }[];
  passwords?: (Credential & {
    purpose?: string;
    algorithm?: string;
    hash?: string;
    cost?: number;
  })[];
  mfa_tokens?: MfaToken[];
  roles?: { name: string; organization?: string }[];
  lockout?: { enabled?: boolean; end_time?: string };
  auth_challenge_rules?: string[];
  revision?: number;
  created?: string;
  last_modified?: string;
}

interface UsersFile {
  users: UserRecord[];
  revision?: number;
  last_modified?: string;
}

/** That of the hashes in existing files, so that new users take as long to check as old ones. */
export const BCRYPT_COST = 10;
const STALE_LOCK_MS = 30_000;

export const isActive = ({ disabled, expired }: Credential) => !disabled && !expired;

export const findUser = (users: readonly UserRecord[], name: string) =>
  users.find(({ username }) => username.toLowerCase() === name.toLowerCase());

export const newUser = (username: string): UserRecord => ({
  id: randomUUID(),
  username,
  created: new Date().toISOString(),
});

/** Every change to a user counts, and so ends that user's sessions. */
export function markChanged(record: Pick<UserRecord, 'revision' | 'last_modified'>): void {
  record.revision = (record.revision ?? 0) + 1;
  record.last_modified = new Date().toISOString();
}

export const roleNames = ({ roles }: UserRecord) =>
  (roles ?? []).map(({ name, organization }) => (organization ? `${organization}/${name}` : name));

export const newTotpSecret = () => randomBytes(24).toString('base64url');

export const totpToken = (secret: string): MfaToken => ({
  id: randomBytes(20).toString('hex'),
  type: 'totp',
  algorithm: 'sha1',
  secret,
  period: 30,
  digits: 6,
  created_at: new Date().toISOString(),
});

export async function totpOf(
  { secret, algorithm, period, digits }: MfaToken,
  label = '',
  issuer = '',
) {
  if (!secret) throw new Error('a TOTP token has no secret');
  const { Secret, TOTP } = await import('otpauth');
  return new TOTP({ secret: Secret.fromUTF8(secret), algorithm, period, digits, label, issuer });
}

function ifMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}

export const statIfThere = (file: string) => stat(file).catch(ifMissing);

/** A file that is not there has no users. */
export async function readUsers(file: string): Promise<UsersFile> {
  const bytes = await readFile(file).catch(ifMissing);
  const text = bytes ? decodeText(bytes, file) : '{}';
  let content;
  try {
    content = JSON.parse(text);
  } catch {
    // The parser's message would quote the file.
    throw new Error(`${file} is not valid JSON`);
  }
  const users: unknown = content?.users ?? [];
  const isObject = content?.constructor === Object;
  if (
    !isObject ||
    !Array.isArray(users) ||
    users.some((user) => typeof user?.username !== 'string')
  ) {
    throw new Error(`${file} must have a list "users", each with a "username"`);
  }
  return { ...content, users };
}

async function takeLock(lock: string): Promise<void> {
  for (;;) {
    try {
      return await writeFile(lock, '', { flag: 'wx' });
    } catch (error) {
      if (Object(error).code !== 'EEXIST') throw error;
    }
    const since = (await statIfThere(lock))?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - since) > STALE_LOCK_MS) await rm(lock, { force: true });
    await sleep(25);
  }
}

/** The file keeps its owner and mode, so that a server can still read what root has changed. */
async function replace(file: string, text: string): Promise<void> {
  const old = await statIfThere(file);
  const owner = old ?? (await stat(path.dirname(file)));
  const temporary = `${file}.${randomUUID()}.tmp`;
  try {
    await using handle = await open(temporary, 'wx', 0o600);
    if (process.getuid?.() === 0) await handle.chown(owner.uid, owner.gid);
    if (old) await handle.chmod(old.mode);
    await handle.writeFile(text);
    await handle.sync();
    await handle.close();
    await rename(temporary, file);
  } finally {
    await rm(temporary, { force: true });
  }
}

/** Changes the file at once, and in turn with other processes. If `change` throws, it stays. */
export async function changeUsers<T>(name: string, change: (users: UserRecord[]) => T): Promise<T> {
  const file = (await realpath(name).catch(ifMissing)) ?? name;
  await mkdir(path.dirname(file), { recursive: true });
  await takeLock(`${file}.lock`);
  try {
    const content = await readUsers(file);
    const result = change(content.users);
    markChanged(content);
    await replace(file, `${JSON.stringify(content, null, 2)}\n`);
    return result;
  } finally {
    await rm(`${file}.lock`, { force: true });
  }
}
