import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { defineModule, field, type ModuleConfig } from '../../../../sdk/index.ts';

/** The first line of standard input. At a terminal it is asked for twice, and not shown. */
async function readPassword(): Promise<string> {
  const terminal = process.stdin.isTTY === true;
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: process.stdin, output, terminal });
  const lines = reader[Symbol.asyncIterator]();
  async function ask(prompt: string): Promise<string> {
    if (terminal) process.stderr.write(prompt);
    const { value = '' } = await lines.next();
    if (terminal) process.stderr.write('\n');
    return value;
  }
  try {
    const password = await ask('Enter password: ');
    if (terminal && password !== '' && password !== (await ask('Confirm password: '))) {
      throw new Error('the passwords do not match');
    }
    return password;
  } finally {
    reader.close();
  }
}

export default defineModule({
  id: 'commands.hash_password',
  description: 'Hashes a password for basic_auth, and prints the hash.',
  schema: field.object({
    plaintext: field.string('The password. By default it is read from standard input.'),
    algorithm: { ...field.string('bcrypt, argon2id, or that of a plugin.'), default: 'bcrypt' },
    bcrypt_cost: field.integer('From 4 to 31; each step doubles the work. 14 by default.'),
    argon2id_time: field.integer('Passes over the memory. 1 by default.'),
    argon2id_memory: field.integer('Memory in KiB. 47104 by default.'),
    argon2id_threads: field.integer('Lanes. 1 by default.'),
    argon2id_keylen: field.integer('Length of the hash in bytes. 32 by default.'),
  }),
  command: { short: { p: 'plaintext', a: 'algorithm' } },
  async provision({ plaintext, algorithm, ...flags }, ctx) {
    const config: ModuleConfig = { algorithm };
    for (const [flag, value] of Object.entries(flags)) {
      if (flag.startsWith(`${algorithm}_`)) config[flag.slice(algorithm.length + 1)] = value;
      else ctx.log.warn(`--${flag.replace('_', '-')} has no effect with --algorithm ${algorithm}`);
    }
    const kind = await ctx.load('http.authentication.hashes', config);
    return {
      async run() {
        if (!kind.hash) throw new Error(`${algorithm} can check hashes, but not make them`);
        const password = plaintext || (await readPassword());
        if (password === '') throw new Error('give a password, by --plaintext or standard input');
        process.stdout.write(`${await kind.hash(Buffer.from(password))}\n`);
      },
    };
  },
});
