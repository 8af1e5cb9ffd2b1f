import { argon2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { defineModule, field } from '../../../../sdk/index.ts';

const FORM = /^\$argon2id\$v=19\$m=(\d+),t=(\d+),p=(\d+)\$([A-Za-z\d+/]{11,})\$([A-Za-z\d+/]{6,})$/;

const unpadded = (bytes: Buffer) => bytes.toString('base64').replaceAll('=', '');
const setting = (description: string, value: number) =>
  ({ ...field.integer(description), minimum: 1, default: value }) as const;

export default defineModule({
  id: 'http.authentication.hashes.argon2id',
  description: 'Argon2id. The settings are for new hashes; each hash carries its own.',
  schema: field.object({
    time: setting('Passes over the memory.', 1),
    memory: setting('Memory in KiB.', 46 * 1024),
    threads: setting('Lanes.', 1),
    keylen: setting('Length of the hash in bytes.', 32),
  }),
  provision: ({ time, memory, threads, keylen }) => ({
    recognizes: (hash) => FORM.test(hash),
    async compare(hash, password) {
      const [, kibibytes, passes, lanes, salt = '', tag = ''] = FORM.exec(hash) ?? [];
      const expected = Buffer.from(tag, 'base64');
      const actual = await promisify(argon2)('argon2id', {
        message: password,
        nonce: Buffer.from(salt, 'base64'),
        memory: Number(kibibytes),
        passes: Number(passes),
        parallelism: Number(lanes),
        tagLength: expected.length,
      });
      return timingSafeEqual(actual, expected);
    },
    async hash(password) {
      const nonce = randomBytes(16);
      const settings = { memory, passes: time, parallelism: threads, tagLength: keylen };
      const tag = await promisify(argon2)('argon2id', { message: password, nonce, ...settings });
      return `$argon2id$v=19$m=${memory},t=${time},p=${threads}$${unpadded(nonce)}$${unpadded(tag)}`;
    },
  }),
});
