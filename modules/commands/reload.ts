import path from 'node:path';
import { adminFlags, ConfigError, configFlags, defineModule, field } from '../../sdk/index.ts';
import { adminAddressOf, callAdmin, findService } from './cli/admin-client.ts';
import { loadEnvFiles } from './cli/config-file.ts';

export default defineModule({
  id: 'commands.reload',
  description: 'Gives a running server a new config, through its admin API.',
  schema: field.object({
    ...adminFlags,
    ...configFlags,
    force: field.boolean('Reloads even if the config has not changed.'),
  }),
  command: { short: { f: 'force' } },
  provision: (flags, ctx) => ({
    async run(cli) {
      await loadEnvFiles(flags);
      await findService(flags, ctx);
      const config = await cli.readConfig({ ...flags, envfile: [] });
      if (config.empty) {
        const source = { file: config.file ?? '', line: 1 };
        throw new ConfigError('the file is empty', {
          source,
          hint: 'to unload every site, use {}',
        });
      }
      const headers = {
        'Caddy-Config-Source-File': encodeURI(path.resolve(config.file ?? '')),
        'Caddy-Config-Source-Adapter': config.adapter ?? '',
        ...(flags.force && { 'Cache-Control': 'must-revalidate' }),
      };
      const address = flags.address || adminAddressOf(config, ctx);
      try {
        await callAdmin(address, { method: 'POST', path: '/load', headers, json: config.json });
      } catch (error) {
        // The server saw only JSON; the lines of the file are known here.
        if (error instanceof ConfigError && error.path) error.source = config.locate?.(error.path);
        throw error;
      }
    },
  }),
});
