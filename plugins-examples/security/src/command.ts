import { createInterface } from 'node:readline';
import { defineModule, field, type PasswordHash } from 'tsddy/sdk';
import {
  BCRYPT_COST,
  changeUsers,
  findUser,
  isActive,
  markChanged,
  newTotpSecret,
  newUser,
  readUsers,
  roleNames,
  totpOf,
  totpToken,
  type UserRecord,
} from './users-file.ts';

const USAGE = 'add|update|remove <username>, or list';
const SHORTEST_PASSWORD = 8;

/** From standard input, never from a flag, which other users of the machine could see. */
async function askForPassword(): Promise<string> {
  const terminal = process.stdin.isTTY === true;
  const prompts = terminal ? ['Password: ', '\nOnce more: '] : [''];
  const answers: string[] = [];
  process.stderr.write(prompts[0] ?? '');
  // Without an output, what is typed is not shown.
  for await (const line of createInterface({ input: process.stdin, terminal })) {
    const next = prompts[answers.push(line)];
    process.stderr.write(next ?? (terminal ? '\n' : ''));
    if (next === undefined) break;
  }
  const [password = ''] = answers;
  if (password.length < SHORTEST_PASSWORD) {
    throw new Error(`give a password of ${SHORTEST_PASSWORD} characters or more on standard input`);
  }
  if (terminal && answers[1] !== password) throw new Error('the passwords differ');
  return password;
}

async function passwordRecord(bcrypt: PasswordHash) {
  const password = Buffer.from(await askForPassword());
  if (password.length > 72) throw new Error('a password may have 72 bytes');
  const hash = await bcrypt.hash?.(password);
  return {
    purpose: 'generic',
    algorithm: 'bcrypt',
    hash,
    cost: BCRYPT_COST,
    created_at: new Date().toISOString(),
  };
}

function roleRecord(role: string) {
  const [, organization, name] = /^(?:([^\s/,]+)\/)?([^\s,]+)$/.exec(role) ?? [];
  if (!name) throw new Error(`"${role}" is no role; repeat --role for each one`);
  return { name, organization };
}

function describe(user: UserRecord): string {
  const notes = [user.mfa_tokens?.some(isActive) && 'second factor', user.disabled && 'disabled'];
  return [
    user.username,
    user.email_address?.address,
    roleNames(user).join(' '),
    notes.filter(Boolean).join(', '),
  ].join('\t');
}

export default defineModule({
  id: 'commands.security_user',
  description: "Adds, changes, removes and lists the users of a login portal's users.json.",
  schema: field.object(
    {
      args: field.strings(USAGE),
      file: field.string('The `path` of the local identity store.'),
      email: { ...field.string('The e-mail address.'), pattern: '^[^\\s@]+@[^\\s@]+$' },
      name: field.string('The full name.'),
      role: field.strings('A role, such as authp/user. Together they replace the earlier ones.'),
      password: field.boolean('Reads a new password from standard input, as `add` always does.'),
      totp: field.boolean('Makes a new TOTP secret, and prints it for an authenticator app.'),
      remove_totp: field.boolean('Removes all second factors.'),
    },
    { required: ['file'] },
  ),
  command: { usage: USAGE, details: 'A running server sees the change, and signs that user out.' },
  async provision({ args = [], file, ...flags }, ctx) {
    const bcrypt = await ctx.load('http.authentication.hashes', {
      algorithm: 'bcrypt',
      cost: BCRYPT_COST,
    });
    const [action = '', username = ''] = args;
    const print = (line: string) => void process.stdout.write(`${line}\n`);

    function existing(users: UserRecord[]): UserRecord {
      const user = findUser(users, username);
      if (!user) throw new Error(`${file} has no user ${username}`);
      return user;
    }

    function added(users: UserRecord[]): UserRecord {
      if (findUser(users, username)) throw new Error(`${file} already has the user ${username}`);
      if (!/^[\w.-]{1,64}$/.test(username)) {
        throw new Error('a username has up to 64 letters, digits, dots, dashes and underscores');
      }
      const user = newUser(username.toLowerCase());
      users.push(user);
      return user;
    }

    async function write(): Promise<void> {
      const { email, name, role, totp, remove_totp } = flags;
      const changes: Partial<UserRecord> = {};
      if (name) changes.name = { last: name, alias: true };
      if (role) changes.roles = role.map(roleRecord);
      if (email) {
        changes.email_address = { address: email, domain: email.split('@')[1] };
        changes.email_addresses = [changes.email_address];
      }
      if (action === 'add' || flags.password) changes.passwords = [await passwordRecord(bcrypt)];
      if (totp || remove_totp) changes.mfa_tokens = totp ? [totpToken(newTotpSecret())] : [];
      await changeUsers(file, (users) => {
        const user = action === 'add' ? added(users) : existing(users);
        const owner =
          email &&
          users.find(
            (other) =>
              other !== user && other.email_address?.address?.toLowerCase() === email.toLowerCase(),
          );
        if (owner) throw new Error(`${email} is the address of ${owner.username}`);
        markChanged(Object.assign(user, changes));
      });
      for (const token of changes.mfa_tokens ?? [])
        print((await totpOf(token, username)).toString());
    }

    return {
      async run() {
        const writes = action === 'add' || action === 'update';
        const words = action === 'list' ? 1 : writes || action === 'remove' ? 2 : -1;
        if (args.length !== words) throw new Error(`write: security-user ${USAGE}`);
        if (flags.totp && flags.remove_totp)
          throw new Error('give --totp or --remove-totp, not both');
        if (writes) return write();
        if (Object.keys(flags).length > 0) throw new Error(`${action} takes no flag but --file`);
        if (action === 'list') return (await readUsers(file)).users.map(describe).forEach(print);
        await changeUsers(file, (users) => users.splice(users.indexOf(existing(users)), 1));
      },
    };
  },
});
