import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigError, describeError } from '../../../sdk/index.ts';
import { parseEnvFile } from './env-file.ts';

const parse = (text) => Object.fromEntries(parseEnvFile(text, '.env'));

test.for([
  ['A=1\n\n  # note\nexport B=x=y', { A: '1', B: 'x=y' }],
  ['A=\nB=two words  # note\n', { A: '', B: 'two words' }],
  ['A="say \\"#1\\"" # note', { A: 'say "#1"' }],
  ["A='it\\'s'", { A: "it's" }],
  ['A="one\r\n  two"\r\nB=2\r\n', { A: 'one\n  two', B: '2' }],
  ['\u00a0\u00a0A=C:\\new', { A: 'C:\\new' }],
  ['A="C:\\dir\\\\"', { A: 'C:\\dir\\\\' }],
])('%j is read', ([text, variables]) => {
  expect(parse(text)).toEqual(variables);
});

test.for([
  ['secret', 'not KEY=VALUE'],
  ['B = secret', 'not KEY=VALUE'],
  ['B= secret', 'space before'],
  ['B="secret\nC=1', 'never closed'],
  ['B="a"secret', 'after the closing quote'],
  ['B=“secret”', 'curly quotes'],
])('%j is refused by its line, without showing the value', ([line, cause]) => {
  const fits = (error) =>
    new RegExp(`^\\.env:2: .*${cause}`).test(describeError(error)) &&
    !/secret/.test(describeError(error));
  expect(() => parse(`A=1\n${line}`)).toThrow(expect.toSatisfy(fits));
});

test('any text gives variables or a ConfigError', () => {
  const text = fc.string({ unit: fc.constantFrom(...'AB="\'\\# \n\r\u00a0é') });
  const holds = (each) => {
    try {
      return Object.keys(parse(each)).every((key) => /^[^\s=]+$/.test(key));
    } catch (error) {
      return error instanceof ConfigError;
    }
  };
  fc.assert(fc.property(text, holds), { seed: 1, numRuns: 1000 });
});
