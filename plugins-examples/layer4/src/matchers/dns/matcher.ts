import {
  compilePattern,
  defineModule,
  field,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
} from 'tsddy/sdk';
import { readQuestion, type Question } from './query.ts';

const PARTS = ['name', 'type', 'class'] as const;

const rule = field.object({
  name: field.string('A name, such as `example.com.`. Any by default.'),
  name_regexp: field.string('A pattern for the name, in lower case and with its last dot.'),
  type: field.string('A type, such as `MX`. Any by default.'),
  type_regexp: field.string('A pattern for the type.'),
  class: field.string('A class, such as `IN`. Any by default.'),
  class_regexp: field.string('A pattern for the class.'),
});

const schema = field.object({
  allow: field.list(rule, 'Questions that match. Without `deny`, no others do.'),
  deny: field.list(rule, 'Questions that do not match.'),
  default_deny: field.boolean('A question that fits no rule does not match.'),
  prefer_allow: field.boolean('A question that fits both kinds of rule matches.'),
});

type Rule = ConfigOf<typeof rule>;

const readRule =
  (list: 'allow' | 'deny', suffix: '' | '_regexp') =>
  (line: CaddyfileLine, config: ConfigOf<typeof schema>) => {
    const written: Rule = {};
    for (const part of PARTS) {
      const word = part === 'name' ? line.arg('name') : line.optionalArg();
      if (word && word !== '*') written[`${part}${suffix}`] = word;
    }
    (config[list] ??= []).push(written);
  };

const spelling = (part: keyof Question, text: string) =>
  part === 'name' ? text.toLowerCase().replace(/\.?$/, '.') : text.toUpperCase();

/** Tells whether a question fits any of the rules. */
async function loadRules(ctx: Context, rules: readonly Rule[]) {
  const compiled: ((question: Question) => boolean)[][] = [];
  for (const written of rules) {
    const checks: (typeof compiled)[number] = [];
    for (const part of PARTS) {
      const [text, source] = [written[part], written[`${part}_regexp`]];
      const exact = text && spelling(part, ctx.placeholders(text, { unknown: 'error' })());
      const pattern = source && (await compilePattern(ctx.placeholders(source)()));
      if (exact) checks.push((question) => question[part] === exact);
      if (pattern) checks.push((question) => pattern.test(question[part]));
    }
    compiled.push(checks);
  }
  return (question: Question) => compiled.some((checks) => checks.every((fits) => fits(question)));
}

export default defineModule({
  id: 'layer4.matchers.dns',
  description: 'Matches DNS clients by their first query.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(schema, {
        allow: readRule('allow', ''),
        allow_regexp: readRule('allow', '_regexp'),
        deny: readRule('deny', ''),
        deny_regexp: readRule('deny', '_regexp'),
      }),
  },
  async provision({ allow = [], deny = [], default_deny = false, prefer_allow = false }, ctx) {
    const { default: packets } = await import('dns-packet');
    const [allows, denies] = [await loadRules(ctx, allow), await loadRules(ctx, deny)];
    const otherwise = !default_deny && (allow.length === 0 || deny.length > 0);
    return {
      match({ datagrams }, bytes) {
        const question = readQuestion(packets.decode, bytes, datagrams);
        if (!question) return question;
        if (denies(question)) return prefer_allow && allows(question);
        return otherwise || allows(question);
      },
    };
  },
});
