import { defineModule, field, HttpError, messageOf, parseDuration, type Context } from 'tsddy/sdk';
import { appSchema, parseApp, type AppConfig } from './config.ts';
import { Fpm, type FpmPlaces } from './fpm.ts';
import { findFpm, processCounts, type FpmSettings } from './settings.ts';
import { warnOfWorkers } from './workers.ts';

/** What the app offers its handlers. */
export interface Php {
  readonly config: AppConfig;
  /** Says, while provisioning, that a handler needs php-fpm. Without one, it is not started. */
  use(): Promise<FpmPlaces & { readonly most: number }>;
  restart(): Promise<void>;
}

declare module 'tsddy/sdk' {
  interface Apps {
    frankenphp: Php;
  }
}

const NO_FPM =
  'php-fpm was not found, and PHP is not built into this server; install php-fpm, or name the program with php_fpm in the global option frankenphp';

/** The app's part on the main thread. */
function supervisor(config: AppConfig, ctx: Context) {
  const fill = (text: string) => ctx.placeholders(text)();
  const ini = Object.entries(config.php_ini ?? {}).map(([name, value]) => [name, fill(value)]);
  const settings: FpmSettings = {
    program: fill(config.php_fpm ?? '') || (findFpm() ?? ''),
    ...processCounts(config),
    requestsEach: config.max_requests ?? 0,
    ini: Object.fromEntries(ini),
  };
  let fpm: Fpm | undefined;
  return {
    use() {
      // A config may be validated on another machine than the one that will run it.
      if (!fpm && !settings.program) ctx.warn(NO_FPM);
      // The lease ends after the last request has drained, so a replaced php-fpm finishes its work.
      fpm ??= ctx.pool(
        `php-fpm ${JSON.stringify(settings)}`,
        () => new Fpm(settings, ctx.log),
        (each) => each.close(),
      );
      return { ...fpm.places, most: settings.most };
    },
    async start() {
      if (fpm && !settings.program) throw ctx.error(NO_FPM);
      await fpm?.start().catch((error: unknown) => {
        throw ctx.error(messageOf(error));
      });
    },
    restart: () => fpm?.restart(),
  };
}

export const app = defineModule({
  id: 'frankenphp',
  description: "Starts and supervises the machine's php-fpm, for the php handler.",
  schema: appSchema,
  caddyfile: { option: 'frankenphp', parse: parseApp },

  provision(config, ctx): Php {
    const { num_threads = 0, max_threads = 0, workers = [] } = config;
    if (max_threads > 0 && max_threads < num_threads) {
      throw ctx.error('max_threads must not be less than num_threads', 'max_threads');
    }
    const matching = workers.findIndex((worker) => worker.match_path?.length);
    if (matching >= 0) {
      throw ctx.error('match is only for a worker of php or php_server', 'workers', matching);
    }
    if (parseDuration(config.max_idle_time) > 0) {
      const reason = 'php-fpm ends one spare process each second';
      ctx.warn(`max_idle_time has no effect: ${reason}`, 'max_idle_time');
    }
    warnOfWorkers(workers, ctx);

    const main = ctx.singleton('php-fpm', () => supervisor(config, ctx));
    let places: ReturnType<Php['use']> | undefined;
    return { config, use: () => (places ??= main.use()), restart: main.restart };
  },
});

export const adminApi = defineModule({
  id: 'admin.api.frankenphp',
  description: 'Restarts PHP, as deploy scripts for FrankenPHP ask.',
  schema: field.object({}),
  async provision(_, ctx) {
    const php = await ctx.optionalApp('frankenphp');
    return {
      routes: {
        async '/frankenphp/workers/restart'({ method }) {
          if (method !== 'POST') throw new HttpError(405, 'use POST');
          if (!php) throw new HttpError(404, 'this config has no PHP');
          await php.restart();
          return { body: 'php-fpm is restarting\n' };
        },
      },
    };
  },
});
