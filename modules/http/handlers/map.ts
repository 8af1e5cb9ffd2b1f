import {
  compilePattern,
  defineModule,
  field,
  placeholderText,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type Pattern,
  type PlaceholderScope,
  type Template,
} from '../../../sdk/index.ts';
import { lonePlaceholder } from '../matchers/request-values.ts';
import { withoutEmpty } from './zero-values.ts';

const schema = field.object({
  source: field.string('The input, usually a placeholder.'),
  destinations: field.strings('The placeholders to define, in braces.'),
  mappings: field.list(
    field.object({
      input: field.string('The exact input.'),
      input_regexp: field.string('A regular expression, whose groups the outputs can use as `$1`.'),
      outputs: field.list({}, 'A value for each destination; null leaves it to later mappings.'),
    }),
    'The first that matches gives the value.',
  ),
  defaults: field.strings('A value for each destination, where no mapping gives one.'),
});

type Config = ConfigOf<typeof schema>;

/** What shorthands such as `{host}` and `{path}` stand for, which a map cannot change. */
const TAKEN = /^\{http\.request\.(host|port|method|scheme|remote|tls|uuid|(orig_)?uri)/;

function parseMap(line: CaddyfileLine): Config {
  const source = line.arg('source');
  const destinations = line.args(1);
  const taken = destinations.find((name) => TAKEN.test(name));
  if (taken) throw line.error(`the destination ${taken} is a placeholder already`, 'rename it');
  const config: Config = { source, destinations };
  for (const each of line.block()) {
    if (each.remaining > destinations.length) {
      throw each.error(`there are more values than the ${destinations.length} destinations`);
    }
    if (each.name === 'default') {
      if (config.defaults) throw each.error('the defaults are given twice');
      config.defaults = destinations.map(() => each.optionalArg() ?? '');
      continue;
    }
    const values = destinations.map(() => (each.remaining > 0 ? each.scalar() : '-'));
    const outputs = values.map((value) => (value === '-' ? null : value));
    const input =
      each.name[0] === '~' ? { input_regexp: each.name.slice(1) } : { input: each.name };
    (config.mappings ??= []).push(withoutEmpty({ ...input, outputs }));
  }
  return config;
}

function check(ctx: Context, { destinations = [], mappings = [], defaults = [] }: Config): void {
  const needed = `there must be ${destinations.length} values, one for each destination`;
  if (defaults.length > 0 && defaults.length !== destinations.length) {
    throw ctx.error(needed, 'defaults');
  }
  const seen = new Set<string>();
  for (const [index, { input = '', input_regexp, outputs = [] }] of mappings.entries()) {
    const fail = (message: string) => ctx.error(message, 'mappings', index);
    const key = input_regexp ? `~${input_regexp}` : input;
    if (input && input_regexp) throw fail('a mapping takes input or input_regexp, not both');
    if (seen.has(key)) throw fail(`the input "${key}" is mapped twice`);
    if (outputs.length !== destinations.length) throw fail(needed);
    seen.add(key);
  }
}

/** The lookup for one destination. Exact inputs are found by key, so a long map costs no more. */
async function compileColumn(ctx: Context, config: Config, column: number) {
  const compile = (text: string) => ctx.placeholders(text, { unknown: 'empty' });
  const exact = new Map<string, { index: number; output: Template }>();
  const patterns: { index: number; pattern: Pattern; output: string }[] = [];
  for (const [index, { input = '', input_regexp, outputs }] of (config.mappings ?? []).entries()) {
    if (outputs?.[column] === null) continue;
    const output = placeholderText(outputs?.[column]);
    if (input_regexp) patterns.push({ index, pattern: await compilePattern(input_regexp), output });
    else exact.set(input, { index, output: compile(output) });
  }
  const source = compile(config.source ?? '');
  const written = config.defaults?.[column];
  const fallback = written === undefined ? () => null : compile(written);

  return (scope: PlaceholderScope) => {
    const input = source(scope);
    const found = exact.get(input);
    for (const { index, pattern, output } of patterns) {
      if (found && found.index < index) break;
      const match = pattern.exec(input);
      if (match) return match.expand(output);
    }
    return (found?.output ?? fallback)(scope);
  };
}

export default defineModule({
  id: 'http.handlers.map',
  stateless: true,
  description: 'Defines placeholders whose values are looked up by an input when they are used.',
  schema,
  caddyfile: { directive: 'map', parse: parseMap },
  async provision(config, ctx) {
    check(ctx, config);
    const columns = new Map<string, (scope: PlaceholderScope) => unknown>();
    for (const [index, destination] of (config.destinations ?? []).entries()) {
      const name = lonePlaceholder(destination);
      if (!name) throw ctx.error(`"${destination}" must be a {placeholder}`, 'destinations', index);
      columns.set(name, await compileColumn(ctx, config, index));
    }
    return {
      explain: 'run',
      handle(request, _, next) {
        // As in Caddy, a name keeps the value that it had before this map, and `busy` uncovers it.
        const busy: string[] = [];
        request.providePlaceholders((name) => {
          const lookUp = columns.get(name);
          if (!lookUp || busy.includes(name)) return undefined;
          busy.push(name);
          const value = request.placeholder(name) ?? lookUp(request);
          busy.pop();
          return value;
        });
        return next();
      },
    };
  },
});
