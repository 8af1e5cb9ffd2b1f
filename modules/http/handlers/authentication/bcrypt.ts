import { randomBytes } from 'node:crypto';
import { defineModule, defineTask, field } from '../../../../sdk/index.ts';

const FORM = /^\$2[abxy]?\$(0[4-9]|[12]\d|3[01])\$([./A-Za-z\d]{22})([./A-Za-z\d]{31})$/;
const LONGEST_PASSWORD = 72;
const DIGITS = './ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

/** The last digit has bits to spare, which some makers of hashes leave set. */
const withoutSpareBits = (digits: string, spare: number) =>
  digits.slice(0, -1) + DIGITS[(DIGITS.indexOf(digits.slice(-1)) >> spare) << spare];

/** As in Caddy, the letter of the version makes no difference. */
function canonical(hash: string): string {
  const [, cost, salt = '', digest = ''] = FORM.exec(hash) ?? [];
  return `$2b$${cost}$${withoutSpareBits(salt, 4)}${withoutSpareBits(digest, 2)}`;
}

/** The key is the password and a zero byte, over and over, so no password equals one zero byte. */
const keyOf = (password: Uint8Array) =>
  password.length === 0
    ? Uint8Array.of(0)
    : Uint8Array.from(password.subarray(0, LONGEST_PASSWORD));

// The cost is the config's choice, so there is no deadline.
const TASK = { url: import.meta.url, timeout: Infinity };

const verify = defineTask(
  { ...TASK, what: 'checking a bcrypt hash' },
  async (job: { hash: string; password: Uint8Array }) =>
    (await import('hash-wasm')).bcryptVerify(job),
);

const create = defineTask(
  { ...TASK, what: 'making a bcrypt hash' },
  async (job: { password: Uint8Array; costFactor: number }) =>
    (await import('hash-wasm')).bcrypt({ ...job, salt: randomBytes(16) }),
);

export default defineModule({
  id: 'http.authentication.hashes.bcrypt',
  description: 'bcrypt. The cost is for new hashes; each hash carries its own.',
  schema: field.object({
    cost: { ...field.integer('Each step doubles the work.'), minimum: 4, maximum: 31, default: 14 },
  }),
  provision: ({ cost }) => ({
    recognizes: (hash) => FORM.test(hash),
    compare: (hash, password) => verify({ hash: canonical(hash), password: keyOf(password) }),
    async hash(password) {
      if (password.length > LONGEST_PASSWORD) {
        throw new Error(`bcrypt reads only ${LONGEST_PASSWORD} bytes of a password; use argon2id`);
      }
      return create({ password: keyOf(password), costFactor: cost });
    },
  }),
});
