import { send } from '../kit/client.ts';
import { wrk } from './load.ts';

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export const count = (value) => Math.round(value).toLocaleString('en-US');

export function printTable(rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log(`\n${[rows[0], rows[0].map(() => '---'), ...rows.slice(1)].map(line).join('\n')}`);
}

/**
 * Loads running servers in turns, so that a slow spell of the machine hits all alike. The first
 * round is longer, and only warms up. Gives each server's medians, and its errors in all rounds.
 */
export async function compare(servers, workload, { rounds, seconds }) {
  const { path = '/', headers, tls, load = wrk, answers } = workload;
  for (const { port } of servers) {
    const reply = await send(port, path, { headers, tls: tls && { rejectUnauthorized: false } });
    if (reply.status !== 200 || !answers(reply)) {
      throw new Error(
        `a wrong answer from port ${port}: ${reply.status} ${reply.text.slice(0, 200)}`,
      );
    }
  }
  const results = servers.map(() => []);
  for (let round = rounds > 1 ? 0 : 1; round <= rounds; round++) {
    for (const [index, { port, child }] of servers.entries()) {
      const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}${path}`;
      results[index].push(
        await load(url, {
          ...workload,
          pid: child.pid,
          seconds: round > 0 ? seconds : 3 * seconds,
        }),
      );
    }
  }
  return results.map((all) => ({
    rate: median(all.slice(-rounds).map(({ rate }) => rate)),
    p99: median(all.slice(-rounds).map(({ p99 }) => p99)),
    errors: all.reduce((total, { errors }) => total + errors, 0),
  }));
}
