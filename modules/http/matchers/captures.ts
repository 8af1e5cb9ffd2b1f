import {
  addUp,
  compilePattern,
  field,
  type CaddyfileLine,
  type ConfigOf,
  type HttpRequest,
} from '../../../sdk/index.ts';

export const regexpSchema = field.object(
  {
    name: field.string('Makes the groups `{http.regexp.<name>.*}` as well as `{http.regexp.*}`.'),
    pattern: field.string("A regular expression in Go's syntax."),
  },
  { required: ['pattern'] },
);

type RegexpConfig = ConfigOf<typeof regexpSchema>;

/** Reads the `[<name>]` that comes before so many arguments. The set's name is the default. */
export function parseRegexpName(line: CaddyfileLine, following: number): { name?: string } {
  const name = (line.remaining > following && line.arg()) || line.matcherName;
  return name ? { name } : {};
}

/** Adds `[<name>] <field> <regexp>` to the expressions by field. */
export function parseFieldRegexp(
  line: CaddyfileLine,
  previous: Record<string, RegexpConfig> = {},
): Record<string, RegexpConfig> {
  const name = parseRegexpName(line, 2);
  const key = line.arg('field');
  if (Object.hasOwn(previous, key)) {
    throw line.error(`this set has a regular expression for ${key} already`, 'join them with |');
  }
  return addUp(previous, { [key]: { ...name, pattern: line.arg('regular expression') } });
}

/** Compiles a test that leaves the groups of a match in the request's placeholders. */
export async function compileCapturing({
  name,
  pattern: source,
}: RegexpConfig): Promise<(text: string, request: HttpRequest) => boolean> {
  const pattern = await compilePattern(source);
  const prefixes = name ? ['http.regexp.', `http.regexp.${name}.`] : ['http.regexp.'];
  let placeholders: (readonly [name: string, group: number])[] | undefined;
  return (text, request) => {
    // Most requests do not match, and saying so is much cheaper than finding the groups.
    const groups = pattern.test(text) ? pattern.exec(text)?.groups : undefined;
    if (!groups) return false;
    placeholders ??= [...groups.map((_, i) => [i, i] as const), ...pattern.names].flatMap(
      ([key, group]) => prefixes.map((prefix) => [`${prefix}${key}`, group] as const),
    );
    for (const [each, group] of placeholders) request.setPlaceholder(each, groups[group]);
    return true;
  };
}

/** `compileCapturing` for each field. */
export function compileFieldRegexps(config: Record<string, RegexpConfig>) {
  return Promise.all(
    Object.entries(config).map(async ([key, each]) => ({
      key,
      test: await compileCapturing(each),
    })),
  );
}
