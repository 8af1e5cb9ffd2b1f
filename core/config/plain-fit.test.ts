import { Ajv } from 'ajv';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { serverSchema } from '../../modules/http/server/schema.ts';
import { plainlyFits } from './plain-fit.ts';

const key = fc.constantFrom('a', 'b', 'constructor');
const scalar = fc.constantFrom(null, true, -1, 0, 1.5, 2, '', 'a', '1s');
const { value, schema } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    scalar,
    fc.array(tie('value'), { maxLength: 2 }),
    fc.dictionary(key, tie('value'), { noNullPrototype: true }),
  ),
  inner: fc.oneof({ maxDepth: 2 }, fc.boolean(), tie('schema')),
  schema: fc
    .record({
      type: fc.subarray(['string', 'integer', 'number', 'boolean', 'null', 'array', 'object'], {
        minLength: 1,
      }),
      properties: fc.dictionary(key, tie('inner'), { maxKeys: 2 }),
      additionalProperties: tie('inner'),
      required: fc.uniqueArray(key),
      items: tie('inner'),
      anyOf: fc.array(tie('inner'), { minLength: 1, maxLength: 2 }),
      enum: fc.uniqueArray(scalar, { minLength: 1 }),
      pattern: fc.constant('^a'),
      minimum: fc.nat(2),
      maximum: fc.nat(2),
      minItems: fc.nat(2),
      maxItems: fc.nat(2),
    })
    .chain((all) => fc.subarray(Object.entries(all), { maxLength: 3 }).map(Object.fromEntries)),
}));

test('whatever plainly fits, ajv accepts too', () => {
  const ajv = new Ajv({ strict: false, ownProperties: true, validateSchema: false });
  let fitting = 0;
  const agrees = (each, values) => {
    const accepted = values.filter((given) => plainlyFits(each, given));
    fitting += accepted.length;
    return accepted.every((given) => ajv.validate(each, given));
  };
  fc.assert(fc.property(schema, fc.array(value, { minLength: 20 }), agrees), {
    seed: 1,
    numRuns: 300,
  });
  expect(fitting).toBeGreaterThan(1000);
});

test('an ordinary config plainly fits', () => {
  const routes = [{ match: [{ host: ['a'] }], handle: [{ handler: 'vars' }], terminal: true }];
  const server = { listen: [':443'], routes, idle_timeout: '1m', tls_connection_policies: [{}] };
  expect(plainlyFits(serverSchema, server)).toBe(true);
});
