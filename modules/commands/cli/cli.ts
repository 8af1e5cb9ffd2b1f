import { defineModule, field, type CommandLine } from '../../../sdk/index.ts';
import { adminAddressOf, callAdmin, findService } from './admin-client.ts';
import { adaptFile, loadEnvFiles, readConfig } from './config-file.ts';
import { serve } from './serve.ts';

export default defineModule({
  id: 'cli',
  description: 'What commands share: config files, signals and the admin client. It has no config.',
  schema: field.object({}),
  provision: (_, ctx): CommandLine => ({
    loadEnvFiles,
    readConfig: (flags) => readConfig(flags, ctx),
    serve: (config, onReady) => serve(config, ctx, { onReady }),
    async callAdmin(flags, call) {
      await loadEnvFiles(flags);
      await findService(flags, ctx);
      const config = flags.config && !flags.address ? await adaptFile(flags, ctx) : undefined;
      return callAdmin(flags.address || adminAddressOf(config, ctx), call);
    },
  }),
});
