import path from 'node:path';
import { defineModule, field } from '../../../sdk/index.ts';
import { warnOfCaddysData } from '../take-over.ts';
import { FileStorage } from './storage.ts';

const schema = field.object({
  root: field.string(
    'The folder. By default `$XDG_DATA_HOME/tsddy`, or `$XDG_DATA_HOME/caddy` under the name `caddy`.',
  ),
});

export default defineModule({
  id: 'storage.file_system',
  description: 'Keeps certificates, keys and accounts in a folder, laid out as Caddy does.',
  schema,
  caddyfile: {
    parse(line) {
      const root = line.optionalArg();
      const config = line.options(schema, {}, root === undefined ? {} : { root });
      if (!config.root)
        throw line.error('file_system needs a folder', 'give it as an argument or as root');
      if (root !== undefined && config.root !== root) throw line.error('the folder is given twice');
      return config;
    },
  },
  provision(config, ctx) {
    const written = ctx.placeholders(config.root ?? '', { unknown: 'error' })();
    const root = path.resolve(written || ctx.host.directories.data);
    if (!written) warnOfCaddysData(ctx);
    // One object for each folder, so that its users can tell that a reload has not changed it.
    const storage = ctx.pool(`storage.file_system ${root}`, () => new FileStorage(root));
    ctx.events.on('started', () => storage.sweep());
    return storage;
  },
});
