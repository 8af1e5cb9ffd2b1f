import { OTHER_CORE } from './load.ts';
import { compare, count, printTable } from './rounds.ts';
import { launch } from './servers.ts';
import { RESPOND, WORKLOADS } from './workloads.ts';

const ratio = (a, b) => (b ? (a.rate / b.rate).toFixed(2) : '');

export async function throughput(site, settings) {
  await using backend = await launch('nginx', site, RESPOND, { cores: OTHER_CORE });
  const rows = [
    ['Work', 'tsddy', 'Caddy', 'nginx', '× Caddy', 'Target', '× nginx', 'p99, ms', 'Errors'],
  ];
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    if (!settings.wants(name)) continue;
    await using stack = new AsyncDisposableStack();
    const servers = [];
    for (const peer of ['tsddy', 'caddy', ...('nginx' in workload ? ['nginx'] : [])]) {
      servers.push(stack.use(await launch(peer, site, workload, { backend: backend.port })));
    }
    const results = await compare(servers, workload, settings);
    const [ours, caddy, nginx] = results;
    rows.push([
      name,
      ...[ours, caddy, nginx].map((each) => (each ? count(each.rate) : '')),
      ratio(ours, caddy),
      workload.target?.toFixed(1) ?? '',
      ratio(ours, nginx),
      results.flatMap(({ p99 }) => p99?.toFixed(1) ?? []).join(' / '),
      results.map(({ errors }) => errors).join(' / '),
    ]);
  }
  if (rows.length > 1) printTable(rows);
}
