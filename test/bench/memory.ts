// Resident memory while a server is at work, with two workers: steady traffic, slow readers, reloads.
import { readFileSync } from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { send } from '../kit/client.ts';
import { freePort } from '../kit/ports.ts';
import { listening } from '../support/program.ts';
import { count, printTable } from './rounds.ts';
import { launch, residentMegabytes } from './servers.ts';
import { RESPOND } from './workloads.ts';

const CORES = '0,1';

/** The most that a server has resident while `work` runs, and what it has at the end. */
async function watched({ child }, work) {
  let most = 0;
  const sample = () => (most = Math.max(most, residentMegabytes(child.pid)));
  const timer = setInterval(sample, 100);
  await work().finally(() => clearInterval(timer));
  return { end: residentMegabytes(child.pid), most: sample() };
}

function expectAnswer(status, body, wanted) {
  if (status !== 200 || !wanted(body)) throw new Error(`a wrong answer: ${status} ${body}`);
}

/** Half are files and half are proxied. Each connection makes 20 requests. */
async function steadyTraffic(name, site, { seconds }) {
  await using backend = await launch('nginx', site, RESPOND, { cores: CORES });
  const workload = { tls: true, caddyfile: 'reverse_proxy /api/* BACKEND\nfile_server' };
  await using server = await launch(name, site, workload, { cores: CORES, backend: backend.port });
  const agent = new https.Agent({ keepAlive: true, rejectUnauthorized: false });
  const ask = async (index) => {
    const [path, length] = index % 2 ? ['/api/hello', 13] : ['/1k.txt', 1024];
    const headers = index % 20 ? {} : { Connection: 'close' };
    const to = { host: '127.0.0.1', port: server.port, path, headers, agent };
    const reply = await new Promise((resolve, reject) =>
      https.get(to, resolve).on('error', reject),
    );
    expectAnswer(reply.statusCode, await text(reply), (body) => body.length === length);
  };
  return await watched(server, async () => {
    const start = performance.now();
    for (let index = 0; index < seconds * 15 * 200; index += 4) {
      await Promise.all([0, 1, 2, 3].map((step) => ask(index + step)));
      await sleep(Math.max(start + (index + 4) * 5 - performance.now(), 0));
    }
  }).finally(() => agent.destroy());
}

async function slowDownloads(name, site, { seconds }) {
  await site.write({ 'www/20m.bin': Buffer.alloc(20e6) });
  await using server = await launch(name, site, { caddyfile: 'file_server' }, { cores: CORES });
  using stack = new DisposableStack();
  return await watched(server, async () => {
    const sockets = Array.from({ length: 200 }, () => net.connect(server.port, '127.0.0.1'));
    for (const socket of sockets) {
      stack.defer(() => socket.destroy());
      socket.write('GET /20m.bin HTTP/1.1\r\nHost: a\r\n\r\n');
    }
    for (let turn = 0; turn < seconds * 10; turn++) {
      await sleep(500);
      for (const socket of sockets) socket.read();
    }
    if (sockets.some(({ bytesRead }) => bytesRead === 0)) throw new Error('a download never began');
  });
}

/** Each reload changes every site. */
async function reloads(name, site) {
  const admin = await freePort();
  const workload = {
    admin: `127.0.0.1:${admin}`,
    options: 'persist_config off',
    hosts: Array.from({ length: 300 }, (_, index) => `site${index}.test`),
    caddyfile: `encode gzip\nheader X-Release r0\nreverse_proxy /api/* unix/app.sock
try_files {path} /1k.txt\nfile_server`,
  };
  await using server = await launch(name, site, workload, { cores: CORES });
  await listening(server, admin);
  const config = readFileSync(`${site.dir}/${name}-${server.port}.conf`, 'utf8');
  // Caddy replaces its listeners in a reload, which resets a client that comes at that moment.
  const ask = (port, target, options, tries = name === 'caddy' ? 5 : 1) =>
    send(port, target, options).catch((error) =>
      tries > 1
        ? sleep(50).then(() => ask(port, target, options, tries - 1))
        : Promise.reject(error),
    );
  return await watched(server, async () => {
    for (let release = 1; release <= 40; release++) {
      const loaded = await ask(admin, '/load', {
        method: 'POST',
        headers: { Host: workload.admin, 'Content-Type': 'text/caddyfile' },
        body: config.replaceAll('X-Release r0', `X-Release r${release}`),
      });
      expectAnswer(loaded.status, loaded.text, () => true);
      const { status, headers } = await ask(server.port, '/', { headers: { Host: 'site7.test' } });
      expectAnswer(status, headers['x-release'], (value) => value === `r${release}`);
    }
  });
}

const SCENARIOS = {
  '200 requests a second over TLS, half of them proxied': steadyTraffic,
  '200 slow downloads': slowDownloads,
  '300 sites, 40 reloads': reloads,
};

export async function memoryAtWork(site, settings) {
  const rows = [['Work', 'tsddy, MB', 'At most', 'Caddy, MB', 'At most']];
  for (const [label, run] of Object.entries(SCENARIOS)) {
    const measure = async (name) => Object.values(await run(name, site, settings)).map(count);
    rows.push([label, ...(await measure('tsddy')), ...(await measure('caddy'))]);
  }
  printTable(rows);
}
