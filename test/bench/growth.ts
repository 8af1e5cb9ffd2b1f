// How tsddy grows: with workers, sites and idle connections. And what it takes to start and to idle.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { send } from '../kit/client.ts';
import { dial } from '../support/sites.ts';
import { compare, count, median, printTable } from './rounds.ts';
import { launch, PROGRAMS, residentMegabytes, YARDSTICKS } from './servers.ts';
import { RESPOND } from './workloads.ts';

const BOTH_CORES = { cores: '0,1' };
const MANY = 10_000;

const sites = (length) => ({
  ...RESPOND,
  hosts: Array.from({ length }, (_, i) => `site${length - i}.test`),
  // The last site of the config, so that a scan would show.
  headers: { Host: 'site1.test' },
});

/** With `root`, six directives. The back end is never asked. */
const FULL_SITE = `encode gzip\nheader X-Frame-Options DENY\nreverse_proxy /api/* unix/app.sock
try_files {path} /1k.txt\nfile_server`;

const OWN_SITE = `encode zstd gzip\nheader X-Site SITE\nreverse_proxy /SITE/* unix/SITE.sock
try_files {path} /SITE.txt /1k.txt\nfile_server`;

/** Milliseconds from the start of the process to its first response, and its megabytes then. */
async function startUp(name, site, workload, { rounds }) {
  const runs = await Array.fromAsync({ length: rounds }, async () => {
    await using server = await launch(name, site, workload, BOTH_CORES);
    await send(server.port, '/', workload);
    return [performance.now() - server.startedAt, residentMegabytes(server.child.pid)];
  });
  return [0, 1].map((column) => median(runs.map((run) => run[column])));
}

async function memory(name, site, { seconds }) {
  await using server = await launch(name, site, RESPOND, BOTH_CORES);
  await send(server.port, '/');
  await sleep(seconds * 1000);
  const idle = residentMegabytes(server.child.pid);
  using stack = new DisposableStack();
  for (let i = 0; i < MANY; i++) {
    const wire = stack.use(await dial(server.port));
    wire.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await new Promise((resolve) => wire.socket.once('data', resolve));
  }
  await sleep(seconds * 1000);
  return { idle, connected: residentMegabytes(server.child.pid) };
}

export async function footprint(site, settings) {
  const rows = [
    [
      'Server',
      'First response, ms',
      'Idle, MB',
      `${count(MANY)} idle connections, MB`,
      'Program, MB',
    ],
  ];
  const programs = { ...PROGRAMS, ...(YARDSTICKS.baseline && { baseline: YARDSTICKS.baseline }) };
  const starts = new Map(Object.keys(programs).map((name) => [name, []]));
  // In turns, so that a slow spell of the machine hits all alike.
  for (let round = 0; round < settings.rounds; round++) {
    for (const [name, times] of starts)
      times.push((await startUp(name, site, RESPOND, { rounds: 1 }))[0]);
  }
  for (const [name, times] of starts) {
    const { idle, connected } = await memory(name, site, settings);
    rows.push([
      name,
      ...[median(times), idle, connected, statSync(programs[name]).size / 1e6].map(count),
    ]);
  }
  printTable(rows);
}

/** Rows for two configs of tsddy under one load. */
async function pair(site, configs, workload, settings, where) {
  await using first = await launch('tsddy', site, configs[0], where);
  await using second = await launch('tsddy', site, configs[1], where);
  const results = await compare([first, second], workload, settings);
  return results.map(({ rate, errors }) => [
    count(rate),
    (rate / results[0].rate).toFixed(2),
    errors,
  ]);
}

export async function manySites(site, settings) {
  const [one, many] = await pair(site, [sites(1), sites(MANY)], sites(1), settings);
  const rows = [['Sites', 'First response, ms', 'MB', 'Requests a second', '× one site', 'Errors']];
  for (const [label, workload, rates = ['', '', '']] of [
    [1, sites(1), one],
    [count(MANY / 10), sites(MANY / 10)],
    [count(MANY), sites(MANY), many],
  ]) {
    const start = await startUp('tsddy', site, workload, settings);
    rows.push([label, ...start.map(count), ...rates]);
  }
  printTable(rows);
}

/** As `startUp`, and the megabytes once each site has had a request. */
async function visitAll(name, site, workload) {
  await using server = await launch(name, site, workload, BOTH_CORES);
  await send(server.port, '/', workload);
  const start = [performance.now() - server.startedAt, residentMegabytes(server.child.pid)];
  for (const Host of workload.hosts) {
    const { status } = await send(server.port, '/', { headers: { Host } });
    if (status !== 200) throw new Error(`${Host} answers with ${status}`);
  }
  return [...start, residentMegabytes(server.child.pid)];
}

export async function fullSites(site, { rounds }) {
  const rows = [
    [
      `${count(MANY)} sites of six directives`,
      'Server',
      'First response, ms',
      'MB',
      'MB after a request to each',
    ],
  ];
  for (const [label, caddyfile] of [
    ['All alike', FULL_SITE],
    ['Each its own', OWN_SITE],
  ]) {
    for (const name of ['tsddy', 'caddy']) {
      const runs = await Array.fromAsync({ length: rounds }, () =>
        visitAll(name, site, { ...sites(MANY), caddyfile }),
      );
      rows.push([
        label,
        name,
        ...[0, 1, 2].map((column) => count(median(runs.map((run) => run[column])))),
      ]);
    }
  }
  printTable(rows);
}

export async function secondWorker(site, settings) {
  const busy = {
    ...BOTH_CORES,
    path: '/busy.html',
    caddyfile: 'templates\nfile_server',
    answers: ({ text }) => text === '01000200030004000',
  };
  const configs = [1, 2].map((workers) => ({ ...busy, options: `workers ${workers}` }));
  const [one, two] = await pair(site, configs, busy, settings, BOTH_CORES);
  printTable([
    ['Workers', 'Requests a second', '× one worker', 'Errors'],
    [1, ...one],
    [2, ...two],
  ]);
}
