import { expect, test } from 'vitest';
import { layerViolation } from './layers.js';

test.for([
  ['core/a.ts', '../sdk/index.ts'],
  ['modules/http/handlers/a.ts', '../routes.ts'],
  ['modules/index.ts', './tls/index.ts'],
  ['plugins-examples/a/src/index.ts', 'tsddy/sdk'],
  ['plugins-examples/a/src/index.ts', 'tsddy/sdk/net'],
  ['modules/tls/a.ts', '../../sdk/net/index.ts'],
  ['builder/a.ts', '../core/index.ts'],
])('%s may import %s', ([file, specifier]) => {
  expect(layerViolation(file, specifier)).toBeUndefined();
});

test.for([
  ['sdk/a.ts', '../core/index.ts'],
  ['sdk/a.ts', 'node:http2'],
  ['core/a.ts', '../modules/index.ts'],
  ['modules/http/a.ts', '../tls/app.ts'],
  ['modules/http/a.ts', '../../core/index.ts'],
  ['modules/http/a.ts', '../../sdk/units.ts'],
  ['modules/http/a.ts', '../../sdk/net/retry.ts'],
  ['plugins-examples/a/src/index.ts', '../../../sdk/index.ts'],
  ['plugins-examples/a/src/index.ts', 'tsddy/builder'],
])('%s may not import %s', ([file, specifier]) => {
  expect(layerViolation(file, specifier)).toEqual(expect.any(String));
});
