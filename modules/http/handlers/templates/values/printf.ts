import { checkSize } from '../limits.ts';
import type { Value } from './value.ts';
import { applyVerb, misfit } from './verbs.ts';

const DIRECTIVE = /%([-+# 0]*)((?:\[\d+\])?\*|\d*)(?:\.((?:\[\d+\])?\*|\d*))?(\[\d+\])?(.?)/gsu;
const MOST_WIDTH = 1_000_000;

/** Go's `Sprintf`. As there, a mistake is written into the result and is not an error. */
export function printf(format: string, values: readonly Value[]): string {
  let next = 0;
  let isReordered = false;
  let size = 0;

  /** Takes the next value, or the one that `[n]` at the start of `index` names. */
  function take(index = ''): Value | undefined {
    if (index.startsWith('[')) {
      isReordered = true;
      next = Number.parseInt(index.slice(1)) - 1;
    }
    return values[next++];
  }

  /** NaN if it is no fit amount. */
  function amount(written: string): number {
    const value = written.endsWith('*') ? take(written) : BigInt(written);
    return typeof value === 'bigint' && Math.abs(Number(value)) <= MOST_WIDTH ? Number(value) : NaN;
  }

  function expand(
    flags: string,
    width: number,
    precision: number | undefined,
    index: string | undefined,
    letter: string,
  ) {
    if (letter === '%') return '%';
    if (letter === '') return '%!(NOVERB)';
    const value = take(index);
    if (value === undefined) return `%!${letter}(${index ? 'BADINDEX' : 'MISSING'})`;
    const verb = {
      letter,
      flags: width < 0 ? `${flags}-` : flags,
      width: Math.abs(width) || 0,
      precision: precision !== undefined && precision >= 0 ? precision : undefined,
    };
    const faults =
      (Number.isNaN(width) ? '%!(BADWIDTH)' : '') + (Number.isNaN(precision) ? '%!(BADPREC)' : '');
    return faults + applyVerb(verb, value);
  }

  const result = format.replace(DIRECTIVE, (_, flags, width, precision, index, letter) => {
    const text = expand(
      flags,
      amount(width),
      precision === undefined ? undefined : amount(precision),
      index,
      letter,
    );
    checkSize((size += text.length));
    return text;
  });
  if (isReordered || next >= values.length) return result;
  return `${result}%!(EXTRA ${values.slice(next).map(misfit).join(', ')})`;
}
