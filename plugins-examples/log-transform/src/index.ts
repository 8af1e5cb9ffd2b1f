import {
  defineModule,
  definePlugin,
  field,
  logLayoutSchema,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type LogEncoder,
} from 'tsddy/sdk';

const COMMON_LOG =
  '{request>remote_ip} - {user_id} [{ts}] "{request>method} {request>uri} {request>proto}" {status} {size}';

const schema = field.object(
  {
    template: field.string('The line, with fields of the JSON entry such as `{request>uri}`.'),
    placeholder: field.string('What stands for a field that is missing or empty. `-` by default.'),
    unescape_strings: field.boolean('Writes quotes and backslashes in values as they are.'),
    ...logLayoutSchema.properties,
  },
  { required: ['template'] },
);

/** Whatever some reader takes for the end of a line, or a terminal for a command. */
const UNSAFE = /[\0-\x1f\x7f-\x9f\u2028\u2029]/g;

function escaped(character: string): string {
  if (character < ' ') return JSON.stringify(character).slice(1, -1);
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

function textOf(value: unknown, isRaw: boolean): string {
  if (value === undefined) return '';
  let text = typeof value === 'string' && isRaw ? value : JSON.stringify(value);
  if (typeof value === 'string' && !isRaw) text = text.slice(1, -1);
  return text.replace(UNSAFE, escaped);
}

/** `a>b>[0]:c` is two paths, of which the first that leads to a value counts. */
const pathsOf = (name: string) =>
  name.split(':').map((path) => path.split('>').map((key) => key.replace(/^\[(\d+)\]$/, '$1')));

const step = (value: unknown, key: string): unknown =>
  typeof value === 'object' && value !== null && Object.hasOwn(value, key)
    ? Reflect.get(value, key)
    : undefined;

async function provision(config: ConfigOf<typeof schema>, ctx: Context): Promise<LogEncoder> {
  const { template, placeholder, unescape_strings: isRaw = false, line_ending, ...layout } = config;
  if (template === '') throw ctx.error('the template is empty', 'template');
  const text = template.replaceAll('{common_log}', COMMON_LOG);
  if (text.includes(COMMON_LOG)) layout.time_format ||= 'common_log';
  const json = await ctx.load('logging.encoders', { format: 'json', ...layout });
  const ending = line_ending || '\n';
  const line = ctx.placeholders(
    text.replaceAll('\\"', '"') + (text.endsWith(ending) ? '' : ending),
    {
      escape: (value) => value || placeholder || '-',
    },
  );
  const paths = new Map(line.names.map((name) => [name, pathsOf(name)]));
  // A time that is a number has more digits than `JSON.parse` keeps, so it is read as text.
  const timeKey = RegExp.escape(JSON.stringify(layout.time_key ?? 'ts'));
  const numericTime = new RegExp(`^(\\{[^{}]*?${timeKey}:)([\\d.]+)`);
  return {
    encode(record) {
      const entry: unknown = JSON.parse(json.encode(record, false).replace(numericTime, '$1"$2"'));
      return line({
        placeholder(name) {
          const values = paths.get(name)?.map((path) => path.reduce(step, entry));
          return textOf(
            values?.find((value) => value !== undefined && value !== ''),
            isRaw,
          );
        },
      });
    },
  };
}

const parse = (line: CaddyfileLine) =>
  line.options(schema, {}, { template: line.args().join(' ') || COMMON_LOG });

const transform = defineModule({
  id: 'logging.encoders.transform',
  description: "Writes each entry by a template; by default in Apache's Common Log Format.",
  schema,
  caddyfile: { parse },
  provision,
});

const formatted = defineModule({
  id: 'logging.encoders.formatted',
  description: 'The older name of `transform`.',
  schema,
  caddyfile: { parse },
  provision(config, ctx) {
    ctx.warn('the format "formatted" is now called "transform"');
    return provision(config, ctx);
  },
});

export default definePlugin({ modules: [formatted, transform] });
