import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadPatternCompiler } from '../../../../sdk/index.ts';
import { compileComponent } from './component.ts';

const compile = await loadPatternCompiler();

test('a path matches a pattern exactly when URLPattern says so', () => {
  const pieces = String.raw`/ /a b - /* * /:x /:y? /:z+ /:w* /(a|b) :v((?:a|\()+) {/b}? {-:u-}* \: ?`;
  const patterns = fc.string({ unit: fc.constantFrom(...pieces.split(' ')), maxLength: 4 });
  const paths = fc.string({ unit: fc.constantFrom(...'//aab-:('), maxLength: 6 });
  const property = fc.property(patterns, fc.array(paths, { minLength: 20 }), (written, texts) => {
    let pattern;
    try {
      pattern = new URLPattern({ pathname: `/${written}` });
    } catch {
      return fc.pre(false);
    }
    const match = compileComponent(pattern.pathname, '/', compile);
    for (const pathname of texts.map((text) => `/${text}`)) {
      const groups = pattern.exec({ pathname })?.pathname.groups;
      const expected = groups && Object.entries(groups).map(([name, text]) => [name, text ?? '']);
      expect(match(pathname)?.sort()).toEqual(expected?.sort());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a long path that nearly matches many wildcards is turned down', () => {
  expect(compileComponent('/*/*/*/*/*/*/end', '/', compile)('/a'.repeat(4000))).toBeUndefined();
});
