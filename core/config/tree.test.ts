import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Pace } from '../pace.ts';
import { assemble, ConfigTree, piecesOf } from './tree.ts';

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
      expect(JSON.stringify(await assemble(piecesOf(JSON.parse(text), longest), new Pace()))).toBe(
        text,
      );
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('no piece of a large config is large', () => {
  const routes = Array.from({ length: 2000 }, (_, index) => ({ host: [`site${index}.test`] }));
  const pieces = piecesOf({ apps: { http: { routes } } }, 1000);
  expect(Math.max(...pieces.map(({ members }) => members.length))).toBeLessThan(1100);
});

test('every object and list is found at its path, in any order', () => {
  fc.assert(
    fc.property(configs, fc.boolean(), (text, deepestFirst) => {
      const tree = new ConfigTree(JSON.parse(text));
      const all = [[tree.root, []]];
      for (const [value, path] of all) {
        const inner = Object.entries(value).filter(([, member]) => member instanceof Object);
        all.push(...inner.map(([name, member]) => [member, [...path, name]]));
      }
      for (const [value, path] of deepestFirst ? all.toReversed() : all) {
        expect(tree.pathOf(value)?.map(String)).toEqual(path);
      }
      expect(tree.pathOf({})).toBeUndefined();
    }),
    { seed: 1, numRuns: 100 },
  );
});
