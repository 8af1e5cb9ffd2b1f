import type { Scope } from '../scope.ts';
import { refuse } from '../syntax/directive.ts';

/** What a `location` line says. */
export interface LocationHead {
  /** `=`, `^~`, `~`, `~*`, `@`, or empty for a plain prefix. */
  readonly modifier: string;
  readonly text: string;
  readonly isPrefix: boolean;
  readonly isPattern: boolean;
}

/** For an `if`, the head is its location's. A server counts as the empty prefix. */
export function headOf({ directive, parent }: Scope): LocationHead {
  if (directive.name === 'if' && parent) return headOf(parent);
  const [first = '', second] = directive.args;
  const modifier = second === undefined ? (/^(=|\^~|~\*?|@)/.exec(first)?.[0] ?? '') : first;
  if (second !== undefined && !/^(=|\^~|~\*?)$/.test(modifier)) {
    throw refuse(directive, `"${modifier}" is not a modifier of location`, 'use =, ^~, ~ or ~*');
  }
  return {
    modifier,
    text: second ?? first.slice(modifier.length),
    isPrefix: modifier === '' || modifier === '^~',
    isPattern: modifier.startsWith('~'),
  };
}
