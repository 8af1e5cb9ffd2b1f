import { expect, test } from 'vitest';
import { readAt, scopeOf, withChange } from './paths.ts';

const ROOT = Object.freeze({ list: Object.freeze([1, [2]]), map: Object.freeze({ a: 1 }) });
const stepsOf = (path) => path.split('/').filter(Boolean);
const change = (method, path, value?) => withChange(ROOT, { method, steps: stepsOf(path), value });

test.for([
  ['POST', 'list', [3], { list: [1, [2], [3]] }],
  ['POST', 'list/...', [3, 4], { list: [1, [2], 3, 4] }],
  ['POST', 'list/0', 3, { list: [1, [2], 3] }],
  ['POST', 'map', { b: 2 }, { map: { b: 2 } }],
  ['POST', 'map/b', 2, { map: { a: 1, b: 2 } }],
  ['PUT', 'list/0', 0, { list: [0, 1, [2]] }],
  ['PUT', 'list/2', 3, { list: [1, [2], 3] }],
  ['PUT', 'map/b/c', 2, { map: { a: 1, b: { c: 2 } } }],
  ['PUT', 'map/constructor', 2, { map: { a: 1, constructor: 2 } }],
  ['PATCH', 'list', [], { list: [] }],
  ['PATCH', 'list/1/0', null, { list: [1, [null]] }],
  ['DELETE', 'list/0', undefined, { list: [[2]] }],
  ['DELETE', 'map/a', undefined, { map: {} }],
])('%s /%s with %j', ([method, path, value, changed]) => {
  expect(JSON.stringify(change(method, path, value))).toBe(JSON.stringify({ ...ROOT, ...changed }));
});

test.for([
  ['PATCH', 'list/01', 'invalid array index'],
  ['PATCH', 'list/-1', 'invalid array index'],
  ['PUT', 'list/+1', 'invalid array index'],
  ['DELETE', 'list/length', 'invalid array index'],
  ['DELETE', 'list/2', 'out of bounds'],
  ['PUT', 'list/3', 'out of bounds'],
  ['POST', 'list/...', 'needs an array'],
  ['POST', 'none/a', 'invalid traversal path'],
  ['PUT', 'map/a/b', 'invalid traversal path'],
  ['PUT', '', 'already exists'],
  ['DELETE', 'map/toString', 'does not exist'],
])('%s /%s is refused', ([method, path, message]) => {
  expect(() => change(method, path, 1)).toThrow(message);
});

test.for([
  ['POST', 'list/0', ['list']],
  ['POST', 'list/0/...', ['list']],
  ['POST', 'map/a', ['map', 'a']],
  ['PATCH', 'list/0', ['list', '0']],
])('%s /%s needs access to %j', ([method, path, scope]) => {
  expect(scopeOf(ROOT, { method, steps: stepsOf(path) })).toEqual(scope);
});

test('the whole config can be deleted, and built up again from nothing', () => {
  expect(change('DELETE', '')).toBeNull();
  expect(withChange(null, { method: 'PUT', steps: ['a', 'b'], value: 1 })).toEqual({ a: { b: 1 } });
});

test('__proto__ is a key like any other', () => {
  expect(readAt(ROOT, ['__proto__'])).toBeNull();
  expect(JSON.stringify(change('PUT', '__proto__/x', 1))).toContain('"__proto__":{"x":1}');
  expect({}.x).toBeUndefined();
});
