import { addUp, type CaddyfileLine } from '../caddyfile.ts';
import { field, type ConfigOf } from '../schema.ts';
import { canonicalHeaderName, type HeaderMap } from './headers.ts';

/** The config of the matcher `header`, for requests and responses alike. */
const headerRulesSchema = field.map(
  { type: ['array', 'null'], items: { type: 'string' } },
  'Headers that must all have one of their values, where `*` at either end stands for any text. With an empty list the header must exist; with null it must not.',
);

type HeaderRules = ConfigOf<typeof headerRulesSchema>;

/** Adds `<field> [<values...>]` or `!<field>` to the rules. */
export function parseHeaderRule(line: CaddyfileLine, rules: HeaderRules = {}): HeaderRules {
  const name = line.arg('header name');
  if (name === '!') throw line.error('a header name must follow the "!"');
  if (name.startsWith('!')) return addUp<string[] | null>(rules, { [name.slice(1)]: null });
  const key = canonicalHeaderName(name);
  const earlier = Object.hasOwn(rules, key) ? rules[key] : undefined;
  return addUp<string[] | null>(rules, { [key]: addUp(earlier ?? undefined, line.args()) });
}

/** The config of a `match` block, which picks responses by status and headers. */
export const responseMatcherSchema = field.object(
  {
    status_code: field.list(
      { type: 'integer' },
      'Statuses of which one must match; 4 stands for 4xx. Any by default.',
    ),
    headers: headerRulesSchema,
  },
  'Which responses this applies to. All by default.',
);

/** What fits `responseMatcherSchema`. */
export type ResponseMatcherConfig = ConfigOf<typeof responseMatcherSchema>;

/** Whether a response with this status and these headers matches. */
export type ResponseMatcher = (status: number, headers: HeaderMap) => boolean;

function parseStatus(line: CaddyfileLine, word: string): number {
  if (/^(\d+|\dxx)$/.test(word)) return Number.parseInt(word, 10);
  throw line.error(`"${word}" is not a status`, 'write it like 404 or 4xx');
}

/** Reads `status` and `header` from the rest of the line, or else from the lines of its block. */
export function parseResponseMatcher(line: CaddyfileLine): ResponseMatcherConfig {
  const config: ResponseMatcherConfig = {};
  for (const each of line.remaining > 0 ? [line.shift()] : line.block()) {
    if (each.name === 'header') config.headers = parseHeaderRule(each, config.headers);
    else if (each.name === 'status') {
      (config.status_code ??= []).push(...each.args(1).map((word) => parseStatus(each, word)));
    } else throw each.error(`unknown response matcher "${each.name}"`, 'use status or header');
  }
  return config;
}

function valueTest(pattern: string): (value: string) => boolean {
  const literal = pattern.replace(/^\*|\*$/g, '');
  if (pattern.endsWith('*')) {
    return pattern.startsWith('*')
      ? (value) => value.includes(literal)
      : (value) => value.startsWith(literal);
  }
  return pattern.startsWith('*')
    ? (value) => value.endsWith(literal)
    : (value) => value === literal;
}

/**
 * Compiles a `match` block. Without one, every response matches.
 *
 * @example
 * const matches = compileResponseMatcher({ status_code: [2], headers: { 'Content-Type': ['text/*'] } });
 * if (matches(response.status, response.headers)) change(response);
 */
export function compileResponseMatcher(config: ResponseMatcherConfig = {}): ResponseMatcher {
  const { status_code: codes, headers: rules = {} } = config;
  const checks = Object.entries(rules).map(([name, patterns]) => {
    const tests = patterns?.map(valueTest);
    return (headers: HeaderMap) =>
      tests?.length
        ? headers.getAll(name).some((value) => tests.some((test) => test(value)))
        : headers.has(name) === Boolean(tests);
  });
  return (status, headers) =>
    (!codes || codes.includes(status) || codes.includes(Math.floor(status / 100))) &&
    checks.every((check) => check(headers));
}
