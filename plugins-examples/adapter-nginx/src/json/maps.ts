// The `map` directive.
import { quotePattern, quoteReplacement } from 'tsddy/sdk';
import { byPrecedence, namePattern } from '../servers/names.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import type { Mapping } from './site.ts';
import { template, type Place } from './variables.ts';

const isPattern = ({ name }: Directive) => name.startsWith('~');
const isFlag = ({ name, args }: Directive) => /^(hostnames|volatile)$/.test(name) && !args.length;

function valueOf(line: Directive): string {
  const [value, extra] = line.args;
  if (value === undefined || extra !== undefined) throw refuse(line, 'expected a key and a value');
  return value;
}

function patternMapping(line: Directive, pattern: string): Mapping {
  const output = valueOf(line).replace(/\$([1-9]|\w+|\{\w+\})?/g, (_, written?: string) => {
    const group = written?.replace(/[{}]/g, '');
    if (group === undefined) return '$$';
    if (/^\d$/.test(group) || pattern.includes(`<${group}>`)) return `\${${group}}`;
    throw refuse(line, `a pattern's value can use its own groups, but not $${group}`);
  });
  return { input_regexp: pattern, outputs: [output] };
}

function mappingsOf(line: Directive, place: Place, isHostname: boolean): Mapping[] {
  const { name } = line;
  if (isPattern(line)) {
    const written = name.replace(/^~\*?/, '');
    return [patternMapping(line, place.site.conversion.pattern(line, written, name[1] === '*'))];
  }
  if (isHostname && /^\.|\*/.test(name)) return [patternMapping(line, `(?i)${namePattern(name)}`)];
  const input = name.replace(/^\\/, '');
  const value = valueOf(line);
  const exact: Mapping = { input, outputs: [template(value, { ...place, at: line })] };
  if (value.includes('$') || !/[a-z]/i.test(input)) return [exact];
  // nginx compares keys without regard to case.
  const input_regexp = `(?i)^${quotePattern(input)}$`;
  return [exact, { input_regexp, outputs: [quoteReplacement(value)] }];
}

/** The placeholder for a variable that a `map` defines, if one does. */
export function mapVariable(name: string, outer: Place): string | undefined {
  const map = outer.site.conversion.maps.get(`$${name}`);
  if (!map) return undefined;
  const local = (used: string) => {
    if (used === name) throw refuse(map, `$${name} depends on itself`);
    return outer.local?.(used);
  };
  const place = { ...outer, at: map, local };
  const isHostname = map.block?.some((line) => isFlag(line) && line.name === 'hostnames') ?? false;
  const lines = map.block?.filter((line) => !isFlag(line)) ?? [];
  const fallback = lines.find((line) => line.name === 'default');
  const mappings = lines
    .filter((line) => line !== fallback)
    .sort((a, b) => (isHostname ? byPrecedence(a.name, b.name) : +isPattern(a) - +isPattern(b)))
    .flatMap((line) => mappingsOf(line, place, isHostname));
  return place.site.lookUp(
    template(map.args[0] ?? '', place),
    mappings,
    fallback && template(valueOf(fallback), { ...place, at: fallback }),
  );
}
