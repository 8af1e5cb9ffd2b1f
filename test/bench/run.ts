// `npm run bench [-- --only PATTERN --rounds N --seconds N --baseline BINARY]`.
// docs/performance.md has the method.
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { lacks } from '../support/tools.ts';
import { apps } from './apps.ts';
import { footprint, fullSites, manySites, secondWorker } from './growth.ts';
import { http3 } from './http3.ts';
import { memoryAtWork } from './memory.ts';
import { PROGRAMS, versionOf, YARDSTICKS } from './servers.ts';
import { createSite } from './site.ts';
import { throughput } from './throughput.ts';

const { values } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    baseline: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '2' },
  },
});
const settings = {
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
  wants: (name) => new RegExp(values.only, 'i').test(name),
};

if (lacks('caddy', 'nginx', 'wrk', 'h2load', 'gtlsclient', 'openssl', 'taskset')) process.exit(1);
if (os.availableParallelism() < 2) throw new Error('the benchmark needs two cores');

YARDSTICKS.baseline = values.baseline && path.resolve(values.baseline);
const names = [...Object.keys(PROGRAMS), ...(values.baseline ? ['baseline'] : [])];
const versions = names.map((name) => `${name} ${versionOf(name)}`);
console.log(
  `${versions.join(', ')}, on ${os.availableParallelism()} cores of ${os.cpus()[0].model}`,
);

await using site = await createSite();
await throughput(site, settings);
for (const part of [http3, apps, secondWorker, manySites, fullSites, footprint, memoryAtWork]) {
  if (settings.wants(part.name)) await part(site, settings);
}
