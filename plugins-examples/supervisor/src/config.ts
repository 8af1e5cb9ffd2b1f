import {
  didYouMean,
  field,
  type CaddyfileLine,
  type ConfigOf,
  type WrittenConfigOf,
} from 'tsddy/sdk';

const output = (name: string) =>
  field.object(
    {
      type: field.choice(['log', 'stdout', 'stderr', 'null', 'file'], 'The kind of place.'),
      file: field.string('For the type file: the file to append to.'),
    },
    { description: `Where its ${name} goes. To the log by default.`, required: ['type'] },
  );

const settings = {
  replicas: { ...field.integer('How many copies run. 1 by default.'), minimum: 0, maximum: 1000 },
  dir: field.string("Its working folder. The server's by default."),
  env: field.map({ type: 'string' }, "Environment variables besides the server's own."),
  user: field.string("The name or ID of the user to run as. The server's by default."),
  redirect_stdout: output('standard output'),
  redirect_stderr: output('standard error'),
  restart_policy: field.choice(
    ['always', 'on_failure', 'never', ''],
    'After which exits it is started again. always by default.',
  ),
  on_reload: field.choice(
    ['keep', 'restart'],
    'What a reload does to it while its settings are unchanged. keep by default.',
  ),
  stop_signal: field.string('The signal that asks it to stop. SIGINT by default.'),
  termination_grace_period: {
    type: ['string', 'integer'],
    description: 'How long it may take to stop, such as 30s. 10s by default.',
  },
} as const;

const definition = field.object(
  { command: { ...field.strings('The program and its arguments.'), minItems: 1 }, ...settings },
  { required: ['command'] },
);

export const schema = field.object({
  supervise: field.list(definition, 'The programs to keep running.'),
});

export type Definition = ConfigOf<typeof definition>;
export type Output = NonNullable<Definition['redirect_stdout']>;
type Config = WrittenConfigOf<typeof schema>;

function readOutput(line: CaddyfileLine): Output {
  const types = settings.redirect_stdout.properties.type.enum;
  const word = line.arg('a place');
  const type = types.find((each) => each === word);
  if (!type) throw line.error(`"${word}" is none of ${types.join(', ')}`);
  return type === 'file' ? { type, file: line.arg('a file') } : { type };
}

/** Caddy's supervisor does this without a word. */
function passOver(line: CaddyfileLine): void {
  const hint = didYouMean(line.name, Object.keys(settings));
  line.args();
  line.warn(
    `"${line.name}" is no option of a program, and has no effect${hint ? `; ${hint}` : ''}`,
  );
}

function readDefinition(line: CaddyfileLine): Definition {
  const command = [line.name, ...line.args()];
  const unknown = line.block().filter(({ name }) => !Object.hasOwn(settings, name));
  const options = line.options(field.object(settings), {
    ...Object.fromEntries(unknown.map(({ name }) => [name, passOver])),
    env(each, config) {
      config.env = { ...config.env, [each.arg('a name')]: each.args(1).join(' ') };
    },
    redirect_stdout: (each, config) => (config.redirect_stdout = readOutput(each)),
    redirect_stderr: (each, config) => (config.redirect_stderr = readOutput(each)),
    // Caddy's supervisor has this duration as text in its JSON.
    termination_grace_period(each, config) {
      config.termination_grace_period = each.peek()?.text;
      each.duration();
    },
  });
  // Errors find their line by the object that `options` has made, so it is not copied.
  return Object.assign(options, { command });
}

export function parse(line: CaddyfileLine, previous: Config | undefined): Config {
  return { supervise: [...(previous?.supervise ?? []), ...line.block().map(readDefinition)] };
}
