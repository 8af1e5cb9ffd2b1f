import { existsSync, rmSync, writeFileSync } from 'node:fs';
import {
  ConfigError,
  defineModule,
  field,
  messageOf,
  type Config,
  type ConfigOf,
  type Context,
} from '../../../sdk/index.ts';
import { adaptFile, findConfigFile, loadEnvFiles, logWarnings } from '../cli/config-file.ts';
import { serve } from '../cli/serve.ts';
import { environmentLines, fileToResume } from '../environment.ts';
import { print } from '../output.ts';
import { serverFlags } from './flags.ts';
import { pingBack } from './pingback.ts';
import { reloadOnSignal, watch } from './reloads.ts';

const schema = field.object({
  ...serverFlags,
  environ: field.boolean('Prints the environment first.'),
  pingback: field.string('An address to echo standard input to once serving; "start" uses it.'),
});

type Flags = ConfigOf<typeof schema>;

/** `rereadable` is the config again if it came from a file that can be reloaded. */
async function firstConfig(flags: Flags, ctx: Context): Promise<[Config, rereadable?: Config]> {
  if (flags.resume) {
    const file = fileToResume(ctx);
    if (existsSync(file)) {
      ctx.log.info('resuming the autosaved config', { autosave_file: file, ignored: flags.config });
      return [await adaptFile({ config: file }, ctx)];
    }
    ctx.log.info('there is no autosaved config to resume', { autosave_file: file });
  }
  if (!findConfigFile(flags) && !flags.adapter) return [{ json: null }];
  const config = await adaptFile(flags, ctx);
  ctx.log.info('using config from file', { file: config.file, adapter: config.adapter });
  logWarnings(config, ctx);
  return flags.config === '-' ? [config] : [config, config];
}

function writePidFile(file: string): void {
  try {
    writeFileSync(file, `${process.pid}\n`, { mode: 0o600 });
  } catch (cause) {
    throw new ConfigError(`cannot write the PID file: ${messageOf(cause)}`, { cause });
  }
  process.on('exit', () => rmSync(file, { force: true }));
}

export default defineModule({
  id: 'commands.run',
  description: 'Runs the server in the foreground.',
  schema,
  command: {
    short: { e: 'environ', r: 'resume', w: 'watch' },
    details: 'With no config file, it starts empty and waits for one through the admin API.',
  },
  provision: (flags, ctx) => ({
    async run() {
      await loadEnvFiles(flags);
      if (flags.environ) print(environmentLines(ctx.host));
      const [config, rereadable] = await firstConfig(flags, ctx);
      // A second server that fails to start must not take the file of the one that runs.
      if (flags.pidfile && !existsSync(flags.pidfile)) writePidFile(flags.pidfile);
      return serve(config, ctx, {
        onReload: () => reloadOnSignal(rereadable, ctx),
        async onReady() {
          if (flags.pidfile) writePidFile(flags.pidfile);
          if (flags.pingback) await pingBack(flags.pingback);
          if (flags.watch && rereadable) void watch(rereadable, ctx);
          else if (flags.watch) ctx.log.warn('--watch has no config file to watch');
        },
      });
    },
  }),
});
