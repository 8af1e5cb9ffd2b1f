// HTTP/3, by the CPU time that a server spends on one download and on one new connection.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { gtlsclient } from '../support/gtlsclient.ts';
import { findTool } from '../support/tools.ts';
import { median, printTable } from './rounds.ts';
import { launch } from './servers.ts';

const NAMES = ['tsddy', 'caddy'];
const WORKLOAD = {
  caddyfile: 'file_server',
  tls: true,
  options: 'servers {\nprotocols h1 h2 h3\n}',
};
const ROWS = {
  '20 MB download': { file: '20m.bin', times: 1 },
  '20 MB download, 2% loss each way': {
    file: '20m.bin',
    times: 1,
    flags: ['-r', '0.02', '-t', '0.02'],
  },
  'New connection with a GET': { file: '1k.txt', times: 50 },
};

/** The scheduler counts nanoseconds, where `stat` has only hundredths of a second. */
const cpuMilliseconds = (pid) =>
  readdirSync(`/proc/${pid}/task`)
    .map((task) => readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'))
    .reduce((sum, line) => sum + Number.parseInt(line) / 1e6, 0);

export async function http3(site, { rounds, seconds }) {
  await site.write({ 'www/20m.bin': randomBytes(20e6), 'downloads/.keep': '' });
  await using stack = new AsyncDisposableStack();
  const servers = [];
  for (const name of NAMES) servers.push(stack.use(await launch(name, site, WORKLOAD)));
  const folder = path.join(site.dir, 'downloads');
  const prefix = [findTool('taskset'), '-c', '1'];

  async function measure({ port, child }, { file, times, flags = [] }, scale) {
    const [before, wanted] = [
      cpuMilliseconds(child.pid),
      readFileSync(path.join(site.dir, 'www', file)),
    ];
    for (let i = 0; i < times * scale; i++) {
      await gtlsclient(port, `/${file}`, ['-q', '--download', folder, ...flags], { prefix });
      if (!readFileSync(path.join(folder, file)).equals(wanted)) throw new Error(`${file} differs`);
      rmSync(path.join(folder, file));
    }
    return (cpuMilliseconds(child.pid) - before) / (times * scale);
  }

  const table = [['HTTP/3, CPU ms', 'tsddy', 'Caddy', 'tsddy / Caddy']];
  for (const [name, row] of Object.entries(ROWS)) {
    const results = servers.map(() => []);
    for (let round = rounds > 1 ? 0 : 1; round <= rounds; round++) {
      for (const [index, server] of servers.entries()) {
        results[index].push(await measure(server, row, round > 0 ? seconds : 3 * seconds));
      }
    }
    const [ours, theirs] = results.map((all) => median(all.slice(-rounds)));
    table.push([name, ours.toFixed(1), theirs.toFixed(1), (ours / theirs).toFixed(2)]);
  }
  printTable(table);
}
