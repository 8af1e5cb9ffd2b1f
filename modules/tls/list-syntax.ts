import type { CaddyfileLine } from '../../sdk/index.ts';

/** The arguments that are left, as the first values of a list property that the block may add to. */
export function argumentsAs<const Name extends string>(line: CaddyfileLine, name: Name) {
  const values: Partial<Record<Name, string[]>> = {};
  if (line.remaining > 0) values[name] = line.args();
  return values;
}
