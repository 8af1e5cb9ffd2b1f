// The load generators. Each gives requests a second, and counts every kind of error.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { cpuSeconds } from './servers.ts';

/** The server under test has core 0 to itself. All else runs on this one. */
export const OTHER_CORE = '1';

async function output(cores, command) {
  return (await promisify(execFile)('taskset', ['-c', cores, ...command.map(String)])).stdout;
}

const sum = (text, pattern) =>
  (pattern.exec(text) ?? []).slice(1).reduce((a, b) => a + Number(b), 0);

function rateIn(text, pattern) {
  const rate = sum(text, pattern);
  if (!rate) throw new Error(`the load generator reported no requests:\n${text}`);
  return rate;
}

const headerFlags = (headers = {}) =>
  Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);

export async function wrk(url, { seconds, headers, cores = OTHER_CORE }) {
  const text = await output(cores, [
    'wrk',
    '-t1',
    '-c32',
    `-d${seconds}s`,
    '--latency',
    '--timeout',
    '10s',
    ...headerFlags(headers),
    url,
  ]);
  const [, amount, unit] = /^\s+99%\s+([\d.]+)(us|ms|s)/m.exec(text) ?? [];
  return {
    rate: rateIn(text, /^Requests\/sec:\s+([\d.]+)/m),
    p99: amount * { us: 1e-3, ms: 1, s: 1e3 }[unit],
    errors:
      sum(text, /connect (\d+), read (\d+), write (\d+), timeout (\d+)/) +
      sum(text, /Non-2xx or 3xx responses: (\d+)/),
  };
}

async function h2load(url, flags) {
  const text = await output(OTHER_CORE, ['h2load', '-t1', '--groups=X25519', ...flags, url]);
  return { rate: rateIn(text, /([\d.]+) req\/s/), errors: sum(text, /(\d+) failed/) };
}

/** HTTP/2 over TLS: 8 connections of 8 streams each. */
export const streams = (url, { seconds, headers }) =>
  h2load(url, ['-c8', '-m8', `-D${seconds}`, ...headerFlags(headers)]);

/** A new connection for every request, counted like `handshakes`. */
export async function connections(url, { seconds, pid }) {
  const count = seconds * 2500;
  const before = cpuSeconds(pid);
  const { errors } = await h2load(url, ['--h1', '-c32', `-n${count}`, '-H', 'Connection: close']);
  return { rate: count / (cpuSeconds(pid) - before), errors };
}

/**
 * A full handshake for every request. The client is slower at those than any of the servers, so the
 * rate is for each second of the server's CPU time.
 */
export async function handshakes(url, { seconds, pid }) {
  const count = seconds * 500;
  const before = cpuSeconds(pid);
  const { errors } = await h2load(url, ['--h1', `-c${count}`, `-n${count}`]);
  return { rate: count / (cpuSeconds(pid) - before), errors };
}
