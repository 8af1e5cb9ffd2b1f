// `npm run soak [-- --seconds N --only PATTERN]`: good clients, bad ones and reloads at once, on loopback.
// `--only` chooses among the bad clients by name.
// It fails on any error, and in a run of five minutes or more also if memory keeps growing.
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { count, median, printTable } from '../bench/rounds.ts';
import { residentMegabytes } from '../bench/servers.ts';
import { start } from '../support/program.ts';
import { goodClients } from './good-clients.ts';
import { startSite } from './site.ts';

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '600' }, only: { type: 'string', default: '' } },
});
const seconds = Number(values.seconds);
if (!(seconds >= 1 && seconds <= 86_400)) throw new Error('--seconds takes 1 to 86400');

const PERIODS = 10;
const PATIENCE_MS = 30_000;
const RELOAD_EVERY_MS = Math.min(5000, seconds * 200);
/** Every twelfth reload has a blocklist of this many lines. */
const BLOCKED = 50_000;
/** How much the last third's memory may be above that of the middle third. */
const MOST_GROWTH = 1.1;

await using stack = new AsyncDisposableStack();
const site = stack.use(await startSite());
const clients = await goodClients(site.ports.PORT, stack);
const bad = path.join(import.meta.dirname, 'bad-clients.ts');
const misbehaving = stack.use(
  start([process.execPath, bad, JSON.stringify(site.ports), seconds, values.only]),
);

const began = performance.now();
const elapsed = () => (performance.now() - began) / (seconds * 1000);
const periods = Array.from({ length: PERIODS }, () => ({
  turns: 0,
  errors: 0,
  times: [],
  memory: [],
}));
const period = () => periods[Math.min(Math.floor(elapsed() * PERIODS), PERIODS - 1)];
const failures = new Map();

async function repeat({ name, pause, isTimed, turn }) {
  for (
    let index = 1;
    elapsed() < 1 && (child.exitCode ?? child.signalCode) === null;
    index++, await sleep(pause)
  ) {
    const since = performance.now();
    const late = Promise.withResolvers();
    const timer = setTimeout(late.reject, PATIENCE_MS, new Error('it got no answer in time'));
    await Promise.race([turn(index), late.promise]).catch(async (error) => {
      const failure = `${name}: ${error.message}`;
      failures.set(failure, (failures.get(failure) ?? 0) + 1);
      period().errors++;
      await sleep(100);
    });
    clearTimeout(timer);
    period().turns++;
    if (isTimed) period().times.push(performance.now() - since);
  }
}

const sampler = setInterval(
  () => period().memory.push(residentMegabytes(site.running.child.pid)),
  Math.min(500, seconds * 25),
);
const { child } = site.running;
child.once('exit', (status, signal) => {
  clearInterval(sampler);
  failures.set(`the server ended with ${signal ?? status} at ${count(elapsed() * seconds)} s`, 1);
});
const reload = (turn) =>
  site.reload(
    turn,
    turn % 12 === 2 && new RegExp(values.only).test('a large reload') ? BLOCKED : 1,
  );
await Promise.all(
  [...clients, { name: 'reload', pause: RELOAD_EVERY_MS, turn: reload }].map(repeat),
);
clearInterval(sampler);

const p99 = (times) => times.toSorted((a, b) => a - b)[Math.floor(times.length * 0.99)] ?? 0;
printTable([
  ['Until, s', 'Exchanges', 'Errors', 'p99, ms', 'Median, MB', 'Most, MB'],
  ...periods.map(({ turns, errors, times, memory }, index) =>
    [
      ((index + 1) * seconds) / PERIODS,
      turns,
      errors,
      p99(times),
      median(memory) ?? 0,
      Math.max(0, ...memory),
    ].map(count),
  ),
]);

const problems = [...failures].map(([failure, times]) => `${times} × ${failure}`);
if ((await misbehaving.exited) !== 0)
  problems.push(`the bad clients failed: ${misbehaving.stderr}`);
for (const { msg, ...fields } of site.running.logs()) {
  if (/worker|uncaught|unhandled|QUIC|HTTP\/3/.test(msg) && fields.level === 'error') {
    problems.push(`the server logged "${msg}": ${JSON.stringify(fields).slice(0, 500)}`);
  }
}
const [middle, last] = [4, 7].map((from) =>
  median(periods.slice(from, from + 3).flatMap(({ memory }) => memory)),
);
if (seconds >= 300 && last > middle * MOST_GROWTH) {
  problems.push(`memory grew from ${count(middle)} to ${count(last)} MB`);
}
console.log(`\n${problems.join('\n') || 'No errors.'}`);
process.exitCode = problems.length > 0 ? 1 : 0;
