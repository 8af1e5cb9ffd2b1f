// The lists of what is allowed and denied: their schema, their Caddyfile syntax and their meaning.
import {
  addUp,
  didYouMean,
  field,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
} from 'tsddy/sdk';
import type { Place } from './database.ts';

export const schema = field.object(
  {
    db_path: {
      ...field.string('The .mmdb file. It is read again when it is replaced.'),
      minLength: 1,
    },
    allow_countries: field.strings('Only these countries match, such as FR. UNK is any unknown.'),
    deny_countries: field.strings('These countries do not match.'),
    allow_subdivisions: field.strings('Only these states or regions match, such as TX.'),
    deny_subdivisions: field.strings('These states or regions do not match.'),
    allow_metro_codes: field.strings('Only these metro codes of the US match, such as 623.'),
    deny_metro_codes: field.strings('These metro codes do not match.'),
    allow_asn: field.strings('Only these autonomous systems match, such as 64496.'),
    deny_asn: field.strings('These autonomous systems do not match.'),
  },
  { required: ['db_path'] },
);

type Config = ConfigOf<typeof schema>;
type Option = keyof Config;

const isOption = (word: string): word is Option => Object.hasOwn(schema.properties, word);

/** As in the original, a list goes on until the next option, wherever the lines end. */
export function parse(line: CaddyfileLine, previous: Config | undefined): Config {
  const config = { db_path: '', ...previous };
  let option: Option | undefined;
  for (const each of line.block()) {
    for (const word of each.unshift().args()) {
      if (isOption(word)) option = word;
      else if (option === 'db_path') [config.db_path, option] = [word, undefined];
      // No code has an underscore, so a mistyped option does not pass for one.
      else if (option && !word.includes('_')) config[option] = addUp(config[option], [word]);
      else {
        const hint = didYouMean(word, Object.keys(schema.properties));
        throw each.error(`unknown option "${word}" of maxmind_geolocation`, hint);
      }
    }
  }
  if (!config.db_path) throw line.error('maxmind_geolocation needs the db_path of a .mmdb file');
  return config;
}

const UNKNOWN = 'UNK';

interface Trait {
  readonly name: 'countries' | 'subdivisions' | 'metro_codes' | 'asn';
  readonly form: RegExp;
  readonly example: string;
  /** The types of database that are known not to have it. */
  readonly absentFrom: RegExp;
  codesOf(place: Place): readonly (string | number | undefined)[] | undefined;
}

const TRAITS: readonly Trait[] = [
  {
    name: 'countries',
    form: /^(?!UK)[A-Z]{2}$/,
    example: 'GB',
    absentFrom: /^Geo\w+-(ASN|ISP)$/,
    codesOf: (place) => [place.country?.iso_code],
  },
  {
    name: 'subdivisions',
    form: /^[A-Z\d]{1,3}$/,
    example: 'TX',
    absentFrom: /^Geo\w+-(ASN|ISP|Country)$/,
    codesOf: (place) => place.subdivisions?.map((each) => each.iso_code),
  },
  {
    name: 'metro_codes',
    form: /^\d+$/,
    example: '623',
    absentFrom: /^Geo\w+-(ASN|ISP|Country)$/,
    codesOf: (place) => [place.location?.metro_code],
  },
  {
    name: 'asn',
    form: /^\d+$/,
    example: '64496',
    absentFrom: /^Geo\w+-(City|Country)$/,
    codesOf: (place) => [place.autonomous_system_number],
  },
];

/** One list of a matcher. */
export interface Rule {
  readonly option: Option;
  readonly trait: Trait;
  passes(place: Place): boolean;
}

function ruleOf(trait: Trait, config: Config, ctx: Context): Rule | undefined {
  const [allow, deny] = [`allow_${trait.name}`, `deny_${trait.name}`] as const;
  const denies = Boolean(config[deny]?.length);
  if (denies && config[allow]?.length) ctx.warn(`${allow} has no effect beside ${deny}`, allow);
  const option = denies ? deny : allow;
  const codes = (config[option] ?? []).map((written, index) => {
    const code = written.toUpperCase().replace(/^AS(?=\d{2})/, '');
    if (code !== UNKNOWN && !trait.form.test(code)) {
      const problem = `"${written}" in ${option} is not a code such as ${trait.example}`;
      ctx.warn(`${problem}, so no client has it`, option, index);
    }
    return code;
  });
  if (codes.length === 0) return undefined;
  const listed = new Set(codes);
  function isListed(place: Place): boolean {
    const found = trait.codesOf(place);
    if (!found?.length) return listed.has(UNKNOWN);
    return found.some((code) => listed.has(code ? String(code) : UNKNOWN));
  }
  return { option, trait, passes: (place) => isListed(place) !== denies };
}

export const rulesOf = (config: Config, ctx: Context): Rule[] =>
  TRAITS.flatMap((trait) => ruleOf(trait, config, ctx) ?? []);

export function warnOfMissingData(rules: readonly Rule[], type: string, ctx: Context): void {
  for (const { option, trait } of rules) {
    if (!trait.absentFrom.test(type)) continue;
    ctx.warn(`a ${type} database has no data for ${option}, so every client is UNK`, option);
  }
}
