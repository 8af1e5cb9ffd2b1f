import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { defineModule, field } from '../../../../sdk/index.ts';
import { threadSource, type BcryptJob } from './blowfish.ts';

const FORM = /^\$2[abxy]?\$(0[4-9]|[12]\d|3[01])\$([./A-Za-z\d]{22})([./A-Za-z\d]{31})$/;
const LONGEST_PASSWORD = 72;
const IDLE_MS = 10_000;

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
const [OWN_DIGITS, BASE64_DIGITS] = [`./${LETTERS}`, `${LETTERS}+/`];

const translate = (text: string, from: string, to: string) =>
  Array.from(text, (digit) => to[from.indexOf(digit)] ?? '').join('');
const decode = (text: string) => Buffer.from(translate(text, OWN_DIGITS, BASE64_DIGITS), 'base64');
const encode = (bytes: Uint8Array) =>
  translate(Buffer.from(bytes).toString('base64'), BASE64_DIGITS, OWN_DIGITS);

/** Threads without work, and the timers that will end them. */
const idle = new Map<Worker, NodeJS.Timeout>();

function takeThread(): Worker {
  const [thread] = idle.keys();
  if (!thread) return new Worker(threadSource(), { eval: true, name: 'bcrypt', execArgv: [] });
  clearTimeout(idle.get(thread));
  idle.delete(thread);
  thread.ref();
  return thread;
}

async function digest(job: BcryptJob): Promise<Uint8Array> {
  const thread = takeThread();
  thread.postMessage(job);
  const [result] = await once(thread, 'message');
  const end = () => {
    idle.delete(thread);
    void thread.terminate();
  };
  thread.unref();
  idle.set(thread, setTimeout(end, IDLE_MS).unref());
  return result;
}

export default defineModule({
  id: 'http.authentication.hashes.bcrypt',
  description: 'bcrypt. The cost is for new hashes; each hash carries its own.',
  schema: field.object({
    cost: { ...field.integer('Each step doubles the work.'), minimum: 4, maximum: 31, default: 14 },
  }),
  provision: ({ cost }) => ({
    recognizes: (hash) => FORM.test(hash),
    async compare(hash, password) {
      const [, written, salt = '', expected = ''] = FORM.exec(hash) ?? [];
      const actual = await digest({ password, salt: decode(salt), cost: Number(written) });
      return timingSafeEqual(actual, decode(expected));
    },
    async hash(password) {
      if (password.length > LONGEST_PASSWORD) {
        throw new Error(`bcrypt reads only ${LONGEST_PASSWORD} bytes of a password; use argon2id`);
      }
      const salt = randomBytes(16);
      const result = await digest({ password, salt, cost });
      return `$2a$${String(cost).padStart(2, '0')}$${encode(salt)}${encode(result)}`;
    },
  }),
});
