import { splitWords, unsupported, type Link, type PortalConfig } from './config.ts';
import { compileCondition, fieldNamed, textsOf, type Claims, type Condition } from './rules.ts';

/** A user on the way in. */
export interface Applicant {
  readonly claims: Claims;
  readonly links: Link[];
  blocked: boolean;
  needsSecondFactor: boolean;
}

type Action = (applicant: Applicant, conditions: readonly Condition[]) => unknown;

const LISTS = ['roles', 'org', 'aud', 'scopes'];
const PORTAL_ROLES = ['authp/admin', 'authp/user', 'authp/guest'];
/** The portal's own claims, on which its checks rest. */
const RESERVED =
  /^(exp|iat|nbf|jti|iss|addr|portal|account|idp|links|method|path|nested|__proto__)$/;

export function checkLink(address: string): string {
  if (/^https?:$/.test(URL.parse(address, 'https://portal.invalid')?.protocol ?? ''))
    return address;
  throw new Error(`"${address}" is neither a path nor an http or https address`);
}

function linkAction([title, address, ...options]: string[]): Action {
  if (!title || !address) throw new Error('write "ui link TITLE ADDRESS"');
  const link: Link = { title, link: checkLink(address) };
  for (let option; (option = options.shift());) {
    if (option === 'target_blank') link.target_enabled = true;
    else if (option !== 'icon' || !options.shift())
      throw new Error(unsupported(`ui link ${option}`));
  }
  return ({ links }) => links.push(link);
}

function claimAction(verb: string, [name = '', ...values]: string[]): Action {
  const field = fieldNamed(name);
  if (RESERVED.test(field)) throw new Error(unsupported(`${verb} ${name}`));
  if (values.some((value) => value.includes('{claims.')))
    throw new Error(unsupported('{claims.*}'));
  const type = values.includes('as')
    ? values.splice(values.indexOf('as')).slice(1).join(' ')
    : 'string';
  if (!['string', 'list', 'string list'].includes(type)) throw new Error(unsupported(`as ${type}`));
  if (values.length === 0) throw new Error(`"${verb} ${name}" needs a value`);
  const isList = LISTS.includes(field) || type !== 'string';
  return ({ claims }) => {
    const all = [...(verb === 'add' ? textsOf(claims[field]) : []), ...values];
    claims[field] = isList ? [...new Set(all)] : all.join(' ');
  };
}

const dropMatchedRoles: Action = ({ claims }, conditions) => {
  const matches = (role: string) =>
    conditions.every(({ test }) => test({ claims: { ...claims, roles: [role] } }));
  claims.roles = textsOf(claims.roles).filter((role) => !matches(role));
};

const RESTRICTIONS = new Map<string, Action>([
  ['block', (applicant) => (applicant.blocked = true)],
  ['deny', (applicant) => (applicant.blocked = true)],
  ['require mfa', (applicant) => (applicant.needsSecondFactor = true)],
  ['require totp', (applicant) => (applicant.needsSecondFactor = true)],
  ['drop matched role', dropMatchedRoles],
]);

function compileAction(line: string): { restricts: boolean; run: Action } {
  const phrase = line.replace(/^action /, '');
  const restriction = RESTRICTIONS.get(phrase);
  if (restriction) return { restricts: true, run: restriction };
  const [verb = '', ...words] = splitWords(phrase);
  if (verb === 'ui' && words[0] === 'link')
    return { restricts: false, run: linkAction(words.slice(1)) };
  if (verb === 'add' || verb === 'overwrite')
    return { restricts: false, run: claimAction(verb, words) };
  throw new Error(unsupported(phrase));
}

/** Each transform sees what the earlier ones have made of the user. */
export async function compileTransforms(
  configs: PortalConfig['user_transformer_configs'] = [],
): Promise<(claims: Claims) => Applicant> {
  const transforms = await Promise.all(
    configs.map(async ({ matchers, actions }) => {
      if (matchers.length === 0 || actions.length === 0) {
        throw new Error('"transform user" needs a condition and an action');
      }
      return Promise.all(
        actions.map(compileAction).map(async ({ restricts, run }) => {
          const conditions = await Promise.all(
            matchers.map((line) => compileCondition(line, restricts)),
          );
          const misplaced = conditions.find(({ field }) => /^(path|method|iss|jti)$/.test(field));
          if (misplaced) throw new Error(`"transform user" cannot match ${misplaced.field}`);
          return { run, conditions };
        }),
      );
    }),
  );
  return (given) => {
    const claims = { ...given };
    const applicant = { claims, links: [], blocked: false, needsSecondFactor: false };
    for (const actions of transforms) {
      const due = actions.filter(({ conditions }) =>
        conditions.every(({ test }) => test({ claims })),
      );
      for (const { run, conditions } of due) run(applicant, conditions);
    }
    const roles = textsOf(claims.roles);
    claims.roles = roles.some((role) => PORTAL_ROLES.includes(role))
      ? roles
      : [...roles, 'authp/guest'];
    return applicant;
  };
}
