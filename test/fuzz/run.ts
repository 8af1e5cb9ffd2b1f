// `npm run fuzz [-- --runs N --seed N]`: the long run of the differential tests of HTTP/1.1.
import { parseArgs } from 'node:util';
import { root } from '../support/program.ts';
import { caddyVersion, findTool, lacks } from '../support/tools.ts';
import { acrossSplits, againstNode } from './parsers.ts';
import { againstCaddy, startProxy, throughProxy } from './proxies.ts';

const { values } = parseArgs({
  options: {
    runs: { type: 'string', default: '200000' },
    seed: { type: 'string', default: String(Date.now() % 1e6) },
  },
});
const seed = Number(values.seed);
const share = (part) => ({ seed, numRuns: Math.ceil(Number(values.runs) * part) });
const report = (name, { numRuns }, result) => console.log(`${name}, ${numRuns} streams:`, result);

if (lacks('caddy')) process.exit(1);
console.log(`seed ${seed}, Node ${process.versions.node}, Caddy ${caddyVersion()}`);

report('against node:http', share(1), await againstNode(share(1)));
await acrossSplits(share(0.01));
report('split at every byte', share(0.01), 'all alike');

await using tsddy = await startProxy([process.env.TSDDY_BIN ?? `${root}/dist/tsddy`]);
await using caddy = await startProxy([findTool('caddy')]);
report('through the proxy', share(0.05), `${await throughProxy(tsddy, share(0.05))} requests`);
report('against Caddy', share(0.05), await againstCaddy(tsddy, caddy, share(0.05)));
