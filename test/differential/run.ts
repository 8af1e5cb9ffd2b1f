// Compares tsddy with the `caddy` on the PATH, over a folder of Caddyfiles or over generated ones:
//
//   node test/differential/run.ts [--fmt] [--load] [--cache DIR] FOLDER
//   node test/differential/run.ts [--fmt] [--load] --generate KIND [--seed N] [--count N] FOLDER
//   node test/differential/run.ts [--fmt] [--load] --mutate FROM [--seed N] [--count N] FOLDER
//
// The last two first write their cases into the folder. `--load` provisions each config, which can
// call the addresses in it, so run other people's Caddyfiles without a network.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { generate, mutate } from './cases.ts';
import { startComparison } from './compare.ts';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    fmt: { type: 'boolean' },
    load: { type: 'boolean' },
    cache: { type: 'string' },
    generate: { type: 'string' },
    mutate: { type: 'string' },
    seed: { type: 'string', default: '1' },
    count: { type: 'string', default: '500' },
  },
});
if (positionals.length !== 1) throw new Error('name one folder of Caddyfiles');
const cache = values.cache && path.resolve(values.cache);
const filesIn = (folder) =>
  readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());

function madeCases() {
  const [seed, count] = [Number(values.seed), Number(values.count)];
  if (values.generate) return generate(values.generate, seed, count);
  if (!values.mutate) return [];
  const texts = filesIn(values.mutate).map(({ name }) =>
    readFileSync(path.join(values.mutate, name), 'utf8'),
  );
  return mutate(texts, seed, count);
}

for (const [index, text] of madeCases().entries()) {
  mkdirSync(positionals[0], { recursive: true });
  writeFileSync(
    path.join(positionals[0], `${values.generate ?? 'mutated'}-${values.seed}-${index}`),
    text,
  );
}
process.chdir(positionals[0]);

const files = filesIn('.');
const steps = ['fmt', 'load'].filter((step) => values[step]);
const counts = {};
await using comparison = await startComparison({ cache });
let adapted = 0;
for (const { name } of files) {
  const { differences, isAdapted } = await comparison.compare(readFileSync(name, 'utf8'), steps);
  adapted += Number(isAdapted);
  for (const { kind, detail } of differences) {
    counts[kind] = (counts[kind] ?? 0) + 1;
    console.log(`${kind}\t${name}\t${detail.slice(0, 400).replaceAll('\n', ' ')}`);
  }
}
console.log(`\n${files.length} Caddyfiles, of which Caddy adapts ${adapted}`);
for (const kind of Object.keys(counts).sort()) console.log(`${counts[kind]} × ${kind}`);
process.exitCode = Object.keys(counts).length > 0 ? 1 : 0;
