import { createReadStream } from 'node:fs';
import { stat, writeFile } from 'node:fs/promises';
import { ConfigError, decodeText, defineModule, field, messageOf } from '../../../sdk/index.ts';
import { LIMITS } from './syntax/limits.ts';

async function read(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      size += chunk.length;
      if (size > LIMITS.characters) throw new Error(`it is larger than ${LIMITS.characters} bytes`);
      chunks.push(chunk);
    }
  } catch (cause) {
    throw new ConfigError(`cannot read ${file}: ${messageOf(cause)}`, { cause });
  }
  return Buffer.concat(chunks);
}

/** Every line, marked `-` if only the input has it and `+` if only the output does. */
async function compare(input: string, output: string): Promise<string> {
  const { diffArrays } = await import('diff');
  const [before, after] = [input.split(/\r?\n/), output.split('\n')];
  // Finding the smallest difference takes quadratic time, so a large one replaces all lines.
  const changes = diffArrays(before, after, { maxEditLength: 5000 }) ?? [
    { added: false, removed: true, value: before },
    { added: true, removed: false, value: after },
  ];
  return changes
    .flatMap(({ added, removed, value }) =>
      value.map((line) => `${added ? '+' : removed ? '-' : ' '} ${line}\n`),
    )
    .join('');
}

export default defineModule({
  id: 'commands.fmt',
  description: 'Formats a Caddyfile.',
  schema: field.object({
    config: field.string('The Caddyfile, in place of the argument.'),
    overwrite: field.boolean('Writes the result to the file instead of printing it.'),
    diff: field.boolean('Prints each line with - or + before it where it changes.'),
    args: field.strings('The Caddyfile, or - for standard input. ./Caddyfile by default.'),
  }),
  command: {
    usage: '[<path>]',
    details: 'The exit status is 1 if a file is not formatted and --overwrite is not given.',
    short: { w: 'overwrite', d: 'diff' },
  },
  provision: ({ config, overwrite, diff, args = [] }) => ({
    async run() {
      const [file = 'Caddyfile', second] = config ? [config, ...args] : args;
      if (second !== undefined) throw new ConfigError('fmt takes one file at a time');
      const { firstChange, format } = await import('./syntax/format.ts');
      const bytes = await read(file);
      const input = decodeText(bytes, file);
      const output = format(input);
      if (overwrite && file !== '-' && (await stat(file)).isFile()) {
        // In place, so that links, owners and a container's mount of the file all stay.
        if (!bytes.equals(Buffer.from(output))) await writeFile(file, output);
        return;
      }
      process.stdout.write(diff ? await compare(input, output) : output);
      const source = file === '-' ? undefined : firstChange(input, output, file);
      if (!source) return;
      throw new ConfigError('the file is not formatted', { source, hint: 'add --overwrite' });
    },
  }),
});
