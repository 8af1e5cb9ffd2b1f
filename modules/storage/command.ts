import { readFile, writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { configFlags, defineModule, field, type Storage } from '../../sdk/index.ts';

async function exportTo(file: string, storage: Storage): Promise<void> {
  const archive = await (await import('./archive.ts')).exportArchive(storage);
  if (file === '-') await pipeline([archive], process.stdout, { end: false });
  else await writeFile(file, archive, { mode: 0o600 });
}

async function importFrom(file: string, storage: Storage): Promise<void> {
  const archive = await (file === '-' ? buffer(process.stdin) : readFile(file));
  const count = await (await import('./archive.ts')).importArchive(storage, archive);
  process.stdout.write(`Imported ${count} keys\n`);
}

export default defineModule({
  id: 'commands.storage',
  description: "Exports a config's storage to a tar archive, or imports one into it.",
  command: {
    usage: 'export|import',
    details: 'The archive holds private keys. It has the same form as that of Caddy.',
    short: { o: 'output', i: 'input' },
  },
  schema: field.object({
    args: field.strings('`export` or `import`.'),
    ...configFlags,
    output: field.string('For export: the archive to write, or - for standard output.'),
    input: field.string('For import: the archive to read, or - for standard input.'),
  }),
  provision(flags, ctx) {
    const { args = [], input, output } = flags;
    const action = args.join(' ');
    const [file, other] = action === 'export' ? [output, input] : [input, output];
    if (!file || other || (action !== 'export' && action !== 'import')) {
      throw new Error('write "storage export --output FILE" or "storage import --input FILE"');
    }
    return {
      async run(cli) {
        const config = await cli.readConfig(flags);
        // The rest of the config may need files that are not on this machine yet.
        const json = { storage: Object(config.json).storage };
        const transfer = action === 'export' ? exportTo : importFrom;
        await ctx.host.inspect({ ...config, json }, ({ storage }) => transfer(file, storage));
      },
    };
  },
});
