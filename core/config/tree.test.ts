import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Pace } from '../pace.ts';
import { assemble, ConfigTree, isObject, piecesOf } from './tree.ts';

const key = fc.oneof(fc.string(), fc.constantFrom('__proto__', '0', '7', 'length'));
const { object } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.jsonValue({ maxDepth: 0 }),
    fc.array(tie('value'), { maxLength: 4 }),
    tie('object'),
  ),
  object: fc.dictionary(key, tie('value'), { maxKeys: 4 }),
}));
const configs = object.map((json) => JSON.stringify(json));

test('a config comes out of its pieces as it went in, however small they are', async () => {
  await fc.assert(
    fc.asyncProperty(configs, fc.nat(200), async (text, longest) => {
      expect(JSON.stringify(await assemble(piecesOf(text, longest), new Pace()))).toBe(text);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('no piece of a large config is large', () => {
  const routes = Array.from({ length: 2000 }, (_, index) => ({ host: [`site${index}.test`] }));
  const pieces = piecesOf(JSON.stringify({ apps: { http: { routes } } }), 1000);
  expect(Math.max(...pieces.map(({ members }) => members.length))).toBeLessThan(1100);
});

test('every object is found at its path, also after the index was dropped', async () => {
  await fc.assert(
    fc.asyncProperty(configs, fc.boolean(), async (text, isDropped) => {
      const tree = new ConfigTree(JSON.parse(text));
      await tree.prepare(new Pace());
      if (isDropped) tree.dropIndex();
      (function visit(value, path) {
        expect(tree.pathOf(value)?.map(String)).toEqual(isObject(value) ? path : undefined);
        if (typeof value !== 'object' || value === null) return;
        for (const [name, member] of Object.entries(value)) visit(member, [...path, name]);
      })(tree.root, []);
      expect(tree.pathOf({})).toBeUndefined();
    }),
    { seed: 1, numRuns: 100 },
  );
});
