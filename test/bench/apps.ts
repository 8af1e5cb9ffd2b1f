// A Node app inside tsddy, against the same app in a process of its own behind Caddy.
import { symlink } from 'node:fs/promises';
import path from 'node:path';
import { freePort } from '../kit/ports.ts';
import { listening, root, start } from '../support/program.ts';
import { succeed, TSBUILD } from '../support/tsbuild.ts';
import { streams } from './load.ts';
import { compare, count, printTable } from './rounds.ts';
import { launch } from './servers.ts';

const APPS = {
  Hono: {
    source: `import { Hono } from 'hono';
      export default new Hono().get('/users/:id', (c) => c.json({ id: c.req.param('id') }));`,
    alone: (port) => `import { serve } from '@hono/node-server';
      serve({ fetch: app.fetch, port: ${port}, hostname: '127.0.0.1' });`,
  },
  Express: {
    source: `import express from 'express';
      export default express().get('/users/:id', (req, res) => res.json({ id: req.params.id }));`,
    alone: (port) => `app.listen(${port}, '127.0.0.1');`,
  },
};
const PROTOCOLS = { 'HTTP/1.1': {}, 'HTTP/2, TLS': { tls: true, load: streams } };
const REQUEST = { path: '/users/7', answers: ({ text }) => text === '{"id":"7"}' };

/** Each side has core 0 for all of its work: tsddy with the app, or Caddy and the app together. */
export async function apps(site, settings) {
  const names = Object.keys(APPS);
  await symlink(path.join(root, 'node_modules'), path.join(site.dir, 'node_modules'));
  await site.write(Object.fromEntries(names.map((name) => [`${name}.mjs`, APPS[name].source])));
  const flags = names.flatMap((name) => ['--app', `${name}=./${name}.mjs`]);
  await succeed([process.execPath, TSBUILD, ...flags, '--output', 'with-apps'], { cwd: site.dir });
  const program = path.join(site.dir, 'with-apps');

  const rows = [['App', 'Protocol', 'Inside tsddy', 'Behind Caddy', '×', 'Errors']];
  for (const [name, { alone }] of Object.entries(APPS)) {
    const backend = await freePort();
    await site.write({ 'alone.mjs': `import app from './${name}.mjs';\n${alone(backend)}` });
    const command = ['taskset', '-c', '0', process.execPath, 'alone.mjs'];
    await using app = start(command, { cwd: site.dir });
    await listening(app, backend);
    for (const [protocol, way] of Object.entries(PROTOCOLS)) {
      const workload = { ...REQUEST, ...way };
      // Caddy keeps 32 idle connections to a back end by default, and the load has up to 64.
      const proxy =
        'reverse_proxy BACKEND {\ntransport http {\nkeepalive_idle_conns_per_host 128\n}\n}';
      await using inside = await launch(
        'tsddy',
        site,
        { ...workload, caddyfile: name },
        { program },
      );
      await using behind = await launch(
        'caddy',
        site,
        { ...workload, caddyfile: proxy },
        { backend },
      );
      const [ours, theirs] = await compare([inside, behind], workload, settings);
      const ratio = (ours.rate / theirs.rate).toFixed(2);
      const errors = ours.errors + theirs.errors && `${ours.errors} / ${theirs.errors}`;
      rows.push([name, protocol, count(ours.rate), count(theirs.rate), ratio, errors]);
    }
  }
  printTable(rows);
}
