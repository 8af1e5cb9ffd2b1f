// FrankenPHP's JSON, and how it is written in a Caddyfile.
import {
  addUp,
  field,
  parseBoolean,
  type CaddyfileLine,
  type ConfigOf,
  type Subdirectives,
} from 'tsddy/sdk';

const count = (description: string) => ({ ...field.integer(description), minimum: 0 }) as const;
const variables = (description: string) => field.map(field.string('A value.'), description);

const worker = field.object(
  {
    file_name: field.string('The script. It is run anew for each request.'),
    env: variables('Variables for this script.'),
    match_path: field.strings('Paths that this script answers, wherever it is.'),
    num: count('Has no effect: num_threads says how many processes run.'),
    name: field.string('Names it in the warning that workers are not kept running.'),
    max_threads: count('Has no effect.'),
    watch: field.strings('Has no effect: PHP notices changed files by itself.'),
    max_consecutive_failures: field.integer('Has no effect.'),
  },
  { required: ['file_name'] },
);
const workers = field.list(worker, 'Worker scripts. Their requests are served in the classic way.');

export const appSchema = field.object({
  num_threads: count('How many processes of PHP run. Two for each core by default.'),
  max_threads: {
    ...field.integer('How many run under load; -1 for as many as fit. No more by default.'),
    minimum: -1,
  },
  max_wait_time: field.duration('How long a request waits for a process. No limit by default.'),
  max_idle_time: field.duration('Has no effect: php-fpm ends one spare process each second.'),
  max_requests: count('A process is replaced after so many requests. Never by default.'),
  php_ini: {
    ...variables("Settings that replace those of php-fpm's php.ini."),
    propertyNames: { pattern: '^[\\w.-]+$' },
  },
  php_fpm: field.string('The program. By default, php-fpm or the newest php-fpmX.Y is looked for.'),
  workers,
});

export const handlerSchema = field.object({
  root: field.string("The site's folder. {http.vars.root} by default."),
  split_path: field.strings('What ends the name of a script. .php by default.'),
  resolve_root_symlink: field.boolean('Follows a root that is a symbolic link, as by default.'),
  env: variables('More variables for scripts. Placeholders are allowed.'),
  request_body_timeout: field.duration(
    "How long an upload may stall; 0 for no limit. The server's limit by default.",
  ),
  name: field.string('Added to the access log, as php_server.'),
  server_index: field.integer("FrankenPHP's adapter numbers its handlers. It is not needed here."),
  hot_reload: { type: 'object', description: 'Not built.' },
  workers,
});

export type AppConfig = ConfigOf<typeof appSchema>;
export type HandlerConfig = ConfigOf<typeof handlerSchema>;
export type WorkerConfig = ConfigOf<typeof worker>;

export const NO_HOT_RELOAD = "hot_reload is not built, since it needs Caddy's Mercure plugin";
const WATCHED_BY_DEFAULT = './**/*.{env,php,twig,yaml,yml}';

/** `worker [<file> [<num>|watch]]`, and a block. */
function readWorker(line: CaddyfileLine, config: { workers?: WorkerConfig[] }): void {
  const first: Partial<WorkerConfig> = { file_name: line.optionalArg() };
  if (line.peek()?.text === 'watch') first.watch = [line.arg() && WATCHED_BY_DEFAULT];
  else if (line.remaining > 0) first.num = line.integer('a number of workers');
  const whole = line.options(
    worker,
    {
      file: 'file_name',
      match: 'match_path',
      watch: (each, into) =>
        (into.watch = addUp(into.watch, each.remaining ? each.args() : [WATCHED_BY_DEFAULT])),
    },
    first,
  );
  if (!whole.file_name) throw line.error('a worker needs a file');
  config.workers = addUp(config.workers, [whole]);
}

export const parseApp = (line: CaddyfileLine, previous: AppConfig | undefined): AppConfig =>
  line.options(
    appSchema,
    {
      worker: readWorker,
      max_threads(each, config) {
        const isAuto = each.peek()?.text === 'auto' && each.arg();
        config.max_threads = isAuto ? -1 : each.integer('a number or auto');
      },
    },
    previous,
  );

/** The block of `php`, which `php_server` adds to. */
export const parseHandler = (
  line: CaddyfileLine,
  more?: Subdirectives<HandlerConfig>,
): HandlerConfig =>
  line.options(handlerSchema, {
    split: 'split_path',
    worker: readWorker,
    resolve_root_symlink(each, config) {
      const written = each.optionalArg() ?? 'true';
      config.resolve_root_symlink = parseBoolean(written);
      if (config.resolve_root_symlink === undefined) {
        throw each.error(`"${written}" is neither true nor false`);
      }
    },
    hot_reload(each) {
      throw each.error(NO_HOT_RELOAD, 'leave it out');
    },
    ...more,
  });
