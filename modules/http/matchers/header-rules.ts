import {
  addUp,
  canonicalHeaderName,
  field,
  type CaddyfileLine,
  type ConfigOf,
} from '../../../sdk/index.ts';

export const headerRulesSchema = field.map(
  { type: ['array', 'null'], items: { type: 'string' } },
  'Headers that must all have one of their values, where `*` at either end stands for any text. With an empty list the header must exist; with null it must not.',
);

export type HeaderRules = ConfigOf<typeof headerRulesSchema>;

/** Adds `<field> [<values...>]` or `!<field>` to the rules. */
export function parseHeaderRule(line: CaddyfileLine, rules: HeaderRules = {}): HeaderRules {
  const name = line.arg('header name');
  if (name === '!') throw line.error('a header name must follow the "!"');
  if (name.startsWith('!')) return addUp<string[] | null>(rules, { [name.slice(1)]: null });
  const key = canonicalHeaderName(name);
  const earlier = Object.hasOwn(rules, key) ? rules[key] : undefined;
  return addUp<string[] | null>(rules, { [key]: addUp(earlier ?? undefined, line.args()) });
}

/** Compiles rules for subjects, requests or responses, that `valuesOf` reads the headers of. */
export function compileHeaderRules<Subject>(
  rules: HeaderRules,
  valuesOf: (subject: Subject, lowerCaseName: string) => readonly string[],
  compileValue: (pattern: string) => (value: string, subject: Subject) => boolean,
): (subject: Subject) => boolean {
  const checks = Object.entries(rules).map(([written, patterns]) => {
    const name = written.toLowerCase();
    const tests = patterns?.map(compileValue);
    return (subject: Subject) => {
      const values = valuesOf(subject, name);
      if (!tests) return values.length === 0;
      if (tests.length === 0) return values.length > 0;
      return values.some((value) => tests.some((test) => test(value, subject)));
    };
  });
  return (subject) => checks.every((check) => check(subject));
}
