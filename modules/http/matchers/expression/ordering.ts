import { celEnv, isCelError, parse, plan, type CelValue } from '@bufbuild/cel';

const order = plan(celEnv(), parse('a < b ? -1 : a > b ? 1 : 0'));

/** Compares two values as CEL's `<` does, and throws where it cannot. */
export function compare(a: CelValue = null, b: CelValue = null): number {
  const result = order({ a, b });
  if (isCelError(result)) throw result;
  return Number(result);
}
