// The conditions that access lists and user transforms share. Where a text can be read in several
// ways, a condition that keeps someone out takes them all, and one that lets someone in takes one.
import { compilePattern, type Context, type LogLevel } from 'tsddy/sdk';
import {
  MATCH_TYPES,
  splitWords,
  unsupported,
  type MatchType,
  type PolicyConfig,
} from './config.ts';

export type Claims = Record<string, unknown>;

/** What a condition is asked about. */
export interface Subject {
  readonly claims: Claims;
  readonly method?: string;
  readonly path?: string;
  /** The path before any rewrite, which many apps route by. */
  readonly originalPath?: string;
}

export interface Condition {
  readonly field: string;
  test(subject: Subject): boolean;
}

const FIELDS = new Map(
  Object.entries({
    roles: ['role', 'group', 'groups'],
    email: ['mail'],
    sub: ['subject'],
    name: [],
    origin: [],
    realm: [],
    org: ['organization'],
    aud: ['audience'],
    scopes: ['scope'],
    iss: ['issuer'],
    jti: ['id'],
    addr: ['address', 'ip', 'ipv4'],
    method: ['http_method'],
    path: ['http_path'],
  }).flatMap(([field, aliases]) => [field, ...aliases].map((name) => [name, field] as const)),
);

export const fieldNamed = (name: string) => FIELDS.get(name) ?? name;

/** The claim at a path of names, if it is there. */
export const claimAt = (claims: unknown, ...path: string[]): unknown =>
  path.reduce(
    (value, key) => (Object.hasOwn(Object(value), key) ? Object(value)[key] : undefined),
    claims,
  );

export const textsOf = (value: unknown) =>
  [value].flat().filter((item): item is string => typeof item === 'string' && item !== '');

/** From all the places where identity providers put roles. */
export function rolesOf(claims: Claims): string[] {
  const places = [['roles'], ['role'], ['groups'], ['group'], ['realm_access', 'roles']];
  places.push(['app_metadata', 'authorization', 'roles']);
  return [...new Set(places.flatMap((path) => textsOf(claimAt(claims, ...path))))];
}

export async function compileMatch(
  type: MatchType,
  wanted: string,
  anyCase = false,
): Promise<(text: string) => boolean> {
  if (type === 'regex') {
    const pattern = await compilePattern(anyCase ? `(?i)${wanted}` : wanted);
    return (text) => pattern.test(text) || (anyCase && pattern.test(text.normalize()));
  }
  const fold = (text: string) => (anyCase ? text.normalize().toUpperCase().toLowerCase() : text);
  const part = fold(wanted);
  if (type === 'exact') return (text) => fold(text) === part;
  const method = ({ partial: 'includes', prefix: 'startsWith', suffix: 'endsWith' } as const)[type];
  return (text) => fold(text)[method](part);
}

function valuesOf(field: string, { claims, method, path, originalPath }: Subject, widely: boolean) {
  if (field === 'method') return textsOf(widely && method === 'HEAD' ? [method, 'GET'] : method);
  if (field !== 'path') return textsOf(claimAt(claims, field));
  if (!widely) return textsOf(path);
  return textsOf([path, originalPath]).flatMap((each) => [
    each,
    each.endsWith('/') ? each.slice(0, -1) : `${each}/`,
  ]);
}

/** `restricts` says that the condition, when it holds, keeps someone out. */
export async function compileCondition(line: string, restricts: boolean): Promise<Condition> {
  const words = splitWords(line);
  const takes = (word: string) => words[0] === word && !!words.shift();
  if (/^(exact )?match any$/.test(line)) return { field: '', test: () => true };
  if (takes('field')) {
    const field = fieldNamed(words.shift() ?? '');
    const wanted = !takes('not');
    if (words.join(' ') !== 'exists') throw new Error('write "field NAME [not] exists"');
    const exists = (subject: Subject) =>
      claimAt(subject.claims, field) !== undefined || valuesOf(field, subject, false).length > 0;
    return { field, test: (subject) => exists(subject) === wanted };
  }
  const negated = takes('no');
  const type = MATCH_TYPES.find(takes) ?? 'exact';
  const isMatch = takes('match');
  const ofAny = takes('any');
  const [name = '', ...wanted] = words;
  if (!isMatch || wanted.length === 0) {
    throw new Error(`"${line}" is no condition; write "[no] [HOW] match FIELD VALUE…"`);
  }
  const field = FIELDS.get(name);
  if (!field)
    throw new Error(
      `${unsupported(`match ${name}`)}; match one of: ${[...new Set(FIELDS.values())].join(', ')}`,
    );
  const widely = restricts !== negated;
  const anyCase = field === 'method' || (widely && (field === 'path' || field === 'email'));
  const tests = await Promise.all(wanted.map((each) => compileMatch(type, each, anyCase)));
  const fits = (value: string) => tests.some((test) => test(value));
  const isList = field !== 'path' && field !== 'method';
  return {
    field,
    test(subject) {
      const values = valuesOf(field, subject, widely);
      if (values.length === 0) return negated && restricts;
      if (!negated) return values.some(fits);
      return ofAny && isList ? !values.every(fits) : !values.some(fits);
    },
  };
}

const LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error'];

function parseAction(line: string) {
  const [verdict, ...words] = splitWords(line);
  if (verdict !== 'allow' && verdict !== 'deny') throw new Error('an action is "allow" or "deny"');
  const flags = new Set<string>();
  let level: LogLevel | undefined;
  let tag: string | undefined;
  for (let word; (word = words.shift());) {
    if (word === 'log') level = LEVELS.find((each) => each === words[0] && words.shift()) ?? 'info';
    else if (word === 'tag' && words.length > 0) tag = words.shift();
    else if (['any', 'stop', 'counter'].includes(word)) flags.add(word);
    else throw new Error(unsupported(`${verdict} ${word}`));
  }
  return { allows: verdict === 'allow', flags, level, tag };
}

export interface AccessList {
  readonly readsPaths: boolean;
  readonly readsMethods: boolean;
  allows(subject: Subject): boolean;
}

/** Rules run in order. A `deny` ends it, and so does `allow stop`. Without an `allow`, it is no. */
export async function compileAccessList(policy: PolicyConfig, ctx: Context): Promise<AccessList> {
  if (!policy.access_list_rules?.length)
    throw new Error('it has no rule, such as "allow roles authp/user"');
  const hits = ctx.metrics.counter({
    name: 'security_rule_hits_total',
    help: 'Requests that a rule with `counter` has matched.',
    labels: ['policy', 'rule'],
  });
  const rules = await Promise.all(
    policy.access_list_rules.map(async ({ action, conditions, comment }, index) => {
      const { allows, flags, level, tag } = parseAction(action);
      if (conditions.length === 0) throw new Error('a rule has no condition');
      const tests = await Promise.all(conditions.map((line) => compileCondition(line, !allows)));
      const rule = tag ?? comment ?? String(index + 1);
      const counter = flags.has('counter') ? hits.with(policy.name, rule) : undefined;
      const matches = (subject: Subject) => {
        if (!tests[flags.has('any') ? 'some' : 'every'](({ test }) => test(subject))) return false;
        counter?.add(1);
        if (level && ctx.log.enabled(level)) {
          const { claims, method, path } = subject;
          const fields = { policy: policy.name, rule, allows, user: claims.sub, method, path };
          ctx.log[level]('a rule matched', fields);
        }
        return true;
      };
      return { allows, isLast: !allows || flags.has('stop'), tests, matches };
    }),
  );
  const fields = rules.flatMap(({ tests }) => tests.map(({ field }) => field));
  return {
    readsPaths: fields.includes('path'),
    readsMethods: fields.includes('method'),
    allows(subject) {
      let allowed = false;
      for (const { allows, isLast, matches } of rules) {
        if (!matches(subject)) continue;
        if (isLast) return allows;
        allowed = true;
      }
      return allowed;
    },
  };
}
