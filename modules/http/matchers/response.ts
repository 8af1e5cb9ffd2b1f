import { field, type CaddyfileLine, type ConfigOf, type HeaderMap } from '../../../sdk/index.ts';
import { compileHeaderRules, headerRulesSchema, parseHeaderRule } from './header-rules.ts';
import { wildcard } from './wildcard.ts';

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

export type ResponseMatcherConfig = ConfigOf<typeof responseMatcherSchema>;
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

export function compileResponseMatcher(config: ResponseMatcherConfig = {}): ResponseMatcher {
  const { status_code: codes, headers: rules = {} } = config;
  const valuesOf = (headers: HeaderMap, name: string) => headers.getAll(name);
  const matchesHeaders = compileHeaderRules(rules, valuesOf, wildcard);
  return (status, headers) =>
    (!codes || codes.includes(status) || codes.includes(Math.floor(status / 100))) &&
    matchesHeaders(headers);
}
