import { expect, test } from 'vitest';
import { addUp } from './caddyfile.ts';

test('addUp copies what it is given once, and then extends that copy', () => {
  const list = addUp(Object.freeze(['a']), ['b']);
  expect(addUp(list, ['c'])).toBe(list);
  expect(list).toEqual(['a', 'b', 'c']);

  const table = addUp(Object.freeze({ a: 1 }), { b: 1 });
  expect(addUp(table, { b: 2, ['__proto__']: 3 })).toBe(table);
  expect(JSON.stringify(table)).toBe('{"a":1,"b":2,"__proto__":3}');
});
