// The conditions of `if`.
import type { ModuleConfig } from 'tsddy/sdk';
import { fileNamed, isFile, isFolder } from '../content/file-names.ts';
import { equals, not } from '../json/routes.ts';
import { template, type Place } from '../json/variables.ts';
import { refuse } from '../syntax/directive.ts';

function wordsOf({ at }: Place): string[] {
  const words = [...at.args];
  if (!words[0]?.startsWith('(') || !words.at(-1)?.endsWith(')')) {
    throw refuse(at, 'a condition stands in parentheses');
  }
  const [first, last] = [words.shift()?.slice(1) ?? '', words.pop()?.slice(0, -1)];
  return last === undefined ? [first.slice(0, -1)] : [first || [], words, last || []].flat();
}

function fileTest(operator: string, name: string, place: Place): ModuleConfig[] {
  const file = fileNamed(name, place);
  if (operator === '-f') return [isFile(place.site, file)];
  return operator === '-d' ? [isFolder(file)] : [isFile(place.site, file), isFolder(file)];
}

function comparison(
  subject: string,
  operator: string,
  operand: string,
  place: Place,
): ModuleConfig {
  if (operator === '=') return equals(subject, template(operand, place));
  return place.site.conversion.matcher(place.at, subject, operand, operator === '~*');
}

/** Matcher sets, of which any may match. */
export function condition(place: Place): ModuleConfig[] {
  const words = wordsOf(place);
  const [first = '', second = '', third = ''] = words;
  const negate = (operator: string, sets: ModuleConfig[]) =>
    operator.startsWith('!') ? [not(...sets)] : sets;
  if (words.length === 2 && /^!?-[fde]$/.test(first)) {
    return negate(first, fileTest(first.replace('!', ''), second, place));
  }
  const isComparison = words.length === 3 && /^!?(=|~\*?)$/.test(second);
  if (!first.startsWith('$') || !(isComparison || words.length === 1)) {
    throw refuse(place.at, `the condition "${words.join(' ')}" is not supported`);
  }
  const subject = place.site.placeholderFor(template(first, place));
  if (!isComparison) return [not(equals(subject, '', '0'))];
  return negate(second, [comparison(subject, second.replace('!', ''), third, place)]);
}
