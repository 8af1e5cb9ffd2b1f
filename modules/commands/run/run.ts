import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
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
import { Predecessor } from '../upgrade/predecessor.ts';
import { serverFlags } from './flags.ts';
import { pingBack } from './pingback.ts';
import { reloadOnSignal, watch, type ConfigFile } from './reloads.ts';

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

/** The file is never empty on the way, since it may be read at any moment of an upgrade. */
function writePidFile(file: string): void {
  const text = `${process.pid}\n`;
  try {
    const fd = openSync(file, constants.O_WRONLY | constants.O_CREAT, 0o600);
    const rest = fstatSync(fd).size - text.length;
    writeFileSync(fd, text + '\n'.repeat(Math.max(rest, 0)));
    if (rest > 0) ftruncateSync(fd, text.length);
    closeSync(fd);
  } catch (cause) {
    throw new ConfigError(`cannot write the PID file: ${messageOf(cause)}`, { cause });
  }
}

/** After an upgrade it is the new process's. */
function removeOwnPidFile(file: string): void {
  try {
    if (Number(readFileSync(file, 'utf8')) === process.pid) rmSync(file);
  } catch {
    // It was never written, or someone else has removed it.
  }
}

/** What a server starts from: its flags, or what the process before it was running. */
async function startingPoint(flags: Flags, ctx: Context, predecessor: Predecessor | undefined) {
  if (predecessor) {
    const { config, notes } = predecessor.briefing;
    // They are what `notes` below has given in the old process.
    return { config, source: notes as ConfigFile | undefined };
  }
  await loadEnvFiles(flags);
  if (flags.environ) print(environmentLines(ctx.host));
  const [config, rereadable] = await firstConfig(flags, ctx);
  const { file, adapter, inputs, json } = config;
  const known = flags.watch ? JSON.stringify(json) : undefined;
  return { config, source: rereadable && { file, adapter, inputs, known } };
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
      const { pidfile, pingback } = flags;
      const predecessor = await Predecessor.find();
      const { config, source } = await startingPoint(flags, ctx, predecessor);
      const claimPidFile = () => void (pidfile && writePidFile(pidfile));
      if (pidfile) process.on('exit', () => removeOwnPidFile(pidfile));
      // A second server that fails to start must not take the file of the one that runs.
      if (pidfile && !existsSync(pidfile)) claimPidFile();
      return serve(config, ctx, {
        predecessor,
        isDetached: Boolean(pingback),
        hasPidFile: Boolean(pidfile),
        notes: () => source,
        onReload: () => reloadOnSignal(source, ctx),
        onUpgradeFailed: claimPidFile,
        async onReady() {
          claimPidFile();
          if (pingback && !predecessor) await pingBack(pingback);
          if (flags.watch && source) void watch(source, ctx);
          else if (flags.watch) ctx.log.warn('--watch has no config file to watch');
        },
      });
    },
  }),
});
