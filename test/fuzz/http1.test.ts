import { expect, test } from 'vitest';
import { standardProgram } from '../support/program.ts';
import { findTool, lacksCaddy } from '../support/tools.ts';
import { acrossSplits, againstNode } from './parsers.ts';
import { againstCaddy, startProxy, throughProxy } from './proxies.ts';

test('where node:http accepts a request too, both read it alike and end it at the same byte', async () => {
  const counts = await againstNode({ seed: 1, numRuns: 3000 });
  expect(counts['both accept']).toBeGreaterThan(1000);
});

test('requests are read alike wherever their bytes are split', async () => {
  await expect(acrossSplits({ seed: 1, numRuns: 60 })).resolves.toBeUndefined();
});

test('a back end never sees a request that the proxy did not', async () => {
  await using tsddy = await startProxy(standardProgram);
  expect(await throughProxy(tsddy, { seed: 1, numRuns: 400 })).toBeGreaterThan(100);
});

test.skipIf(lacksCaddy('2.11'))(
  'tsddy passes on what Caddy does, but for the listed kinds',
  async () => {
    await using tsddy = await startProxy(standardProgram);
    await using caddy = await startProxy([findTool('caddy')]);
    const counts = await againstCaddy(tsddy, caddy, { seed: 1, numRuns: 400 });
    expect(counts['both accept']).toBeGreaterThan(100);
  },
);
