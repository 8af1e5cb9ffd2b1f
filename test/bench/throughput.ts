import { OTHER_CORE } from './load.ts';
import { compare, count, printTable } from './rounds.ts';
import { launch, YARDSTICKS } from './servers.ts';
import { BACKEND, WORKLOADS } from './workloads.ts';

const TITLES = { caddy: 'Caddy', nginx: 'nginx', node: 'bare Node', baseline: 'baseline' };

export async function throughput(site, settings) {
  await using backend = await launch('nginx', site, BACKEND, { cores: OTHER_CORE });
  const peers = Object.keys(TITLES).filter((peer) => peer !== 'baseline' || YARDSTICKS.baseline);
  const rows = [
    ['Work', 'tsddy', ...peers.map((peer) => `× ${TITLES[peer]}`), 'p99, ms', 'Errors'],
  ];
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    if (!settings.wants(name)) continue;
    await using stack = new AsyncDisposableStack();
    const present = peers.filter((peer) => peer in workload || !/nginx|node/.test(peer));
    const servers = [];
    for (const peer of ['tsddy', ...present]) {
      servers.push(stack.use(await launch(peer, site, workload, { backend: backend.port })));
    }
    const results = await compare(servers, workload, settings);
    const [ours, ...theirs] = results;
    const against = (peer) => {
      const rate = theirs[present.indexOf(peer)]?.rate;
      return rate ? `${(ours.rate / rate).toFixed(2)} (${count(rate)})` : '';
    };
    rows.push([
      name,
      count(ours.rate),
      ...peers.map(against),
      results.flatMap(({ p99 }) => p99?.toFixed(1) ?? []).join(' / '),
      results.reduce((total, { errors }) => total + errors, 0) &&
        results.map(({ errors }) => errors).join(' / '),
    ]);
  }
  if (rows.length > 1) printTable(rows);
}
