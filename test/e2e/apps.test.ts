import { hash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { rm, symlink } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { send } from '../kit/client.ts';
import { CONFINED, root, workspace } from '../support/program.ts';
import { buildSpace } from '../support/tsbuild.ts';

const SOURCES = {
  'package.json': '{"type":"module"}',
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      jsx: 'react-jsx',
      jsxImportSource: 'hono/jsx',
      paths: { '@/*': ['./lib/*'] },
    },
  }),
  'lib/page.tsx': 'export const page = (title: string) => <h1>{title}</h1>;',
  'hono.ts': `import { writeFileSync } from 'node:fs';
    import { threadId } from 'node:worker_threads';
    import { getConnInfo } from '@hono/node-server/conninfo';
    import { Hono } from 'hono';
    import { page } from '@/page';
    writeFileSync(process.env.LOADED!, '');
    let count = 0;
    export default new Hono()
      .all('/who', async (c) =>
        c.json({ url: c.req.url, ip: getConnInfo(c).remote.address, body: await c.req.json() }))
      .get('/page', (c) => c.html(page('<hi>')))
      .get('/count', (c) => c.text(String(++count)))
      .get('/thread', (c) => c.text(String(threadId)));`,
  'express.cjs': `const express = require('express');
    const path = require('node:path');
    const { WebSocketServer } = require('ws');
    const app = express().use(express.json());
    app.all('/who', (req, res) =>
      res.json({ url: req.protocol + '://' + req.host + req.url, ip: req.ip, body: req.body }));
    app.use(express.static(path.join(__dirname, 'public')));
    app.get('/spin', () => { for (;;); });
    const server = app.listen(process.env.PORT);
    new WebSocketServer({ server }).on('connection', (socket) => socket.send('from ws'));
    module.exports = app;`,
  'public/note.txt': 'beside the source',
  'fastify.js': `import Fastify from 'fastify';
    export default Fastify().register(async (app) =>
      app.post('/who', ({ protocol, host, url, ip, body }) => ({ url: protocol + '://' + host + url, ip, body })));`,
  'chat.js': `import http from 'node:http';
    import { Server } from 'socket.io';
    const server = http.createServer();
    new Server(server).on('connection', (socket) => socket.emit('secure', socket.handshake.secure));
    export default server;`,
};
const APPS = { hono: 'hono.ts', express: 'express.cjs', fastify: 'fastify.js', chat: 'chat.js' };
const FLAGS = Object.entries(APPS).flatMap(([name, file]) => ['--app', `${name}=./src/${file}`]);
const inSrc = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`src/${name}`, text]));

const caddyfile = (hono = 'hono') => `{
  ${CONFINED}
  admin 127.0.0.1:{$PORT_ADMIN}
  workers 2
  skip_install_trust
}
localhost:{$PORT} {
  handle_path /hono/* {
    ${hono}
  }
  handle_path /express/* {
    express {
      hang_timeout 2s
    }
  }
  handle_path /fastify/* {
    fastify
  }
  chat /socket.io/*
  respond /other other
}`;

let built;
let space;
const digestOf = (name) => hash('sha256', readFileSync(built.at(name)));
const tls = { rejectUnauthorized: false };
const ask = (target, options) => send(space.port, target, { tls, ...options });
const textOf = async (target) => (await ask(target)).text;
const socketTo = (target) => new WebSocket(`wss://localhost:${space.port}${target}`, tls);

beforeAll(async () => {
  built = await buildSpace(inSrc(SOURCES));
  built.env.LOADED = built.at('loaded');
  await symlink(path.join(root, 'node_modules'), built.at('src/node_modules'));
  await built.tsbuild([...FLAGS, '--output', 'shop']);
}, 180_000);
afterAll(() => built[Symbol.asyncDispose]());

describe('tsbuild --app', () => {
  test.each([
    ['api', 'takes NAME=FILE'],
    ['a b=./src/hono.ts', 'cannot be the name of a directive'],
    ['tls=./src/hono.ts', 'already a directive'],
    ['api=./missing.ts', 'is not a file'],
    ['api=./bad.ts', /bad\.ts:1: Could not resolve "absent"[^]*npm install/],
  ])('explains what is wrong with %s', async (flag, message) => {
    await built.write({ 'bad.ts': "import 'absent';" });
    await expect(built.tsbuild(['--app', flag])).rejects.toThrow(message);
  });

  test('locks the app, and builds the same bytes again without its sources', async () => {
    const { plugins } = JSON.parse(readFileSync(built.at('modules.lock')));
    expect(plugins['@tsddy-app/hono']).toMatchObject({
      source: 'file:src/hono.ts',
      modules: ['http.handlers.hono'],
    });
    await built.write({ 'src/chat.js': `${SOURCES['chat.js']}\n` });
    await expect(built.tsbuild(['--frozen'])).rejects.toThrow('@tsddy-app/chat has changed');
    await rm(built.at('src'), { recursive: true });
    await built.tsbuild(['--frozen', '--output', 'again']);
    expect(digestOf('again')).toBe(digestOf('shop'));
  });
});

describe('a binary with apps', () => {
  beforeAll(async () => {
    await rm(built.at('src'), { recursive: true, force: true });
    const env = { LOADED: built.env.LOADED, PORT: '1' };
    space = await workspace({ Caddyfile: caddyfile() }, { program: [built.at('shop')], env });
  });
  afterAll(() => space[Symbol.asyncDispose]());

  async function reload(text) {
    await space.write({ Caddyfile: text });
    expect((await space.run(['reload', '--force'])).status).toBe(0);
  }

  test('loads them at its start, and not for a build or for validate', async () => {
    expect((await space.run(['validate'])).status).toBe(0);
    expect(existsSync(built.env.LOADED)).toBe(false);
    await space.serve();
    await expect.poll(() => existsSync(built.env.LOADED)).toBe(true);
    await expect.poll(() => textOf('/other')).toBe('other');
  });

  test.each(['hono', 'express', 'fastify'])('tells %s the truth on each version', async (app) => {
    const headers = { 'content-type': 'application/json', 'x-forwarded-for': '6.6.6.6' };
    for (const http2 of [false, true]) {
      const { text } = await ask(`/${app}/who?a=1`, {
        method: 'POST',
        headers,
        body: '[1]',
        http2,
      });
      const url = `https://localhost:${space.port}/who?a=1`;
      expect(JSON.parse(text)).toEqual({ url, ip: '127.0.0.1', body: [1] });
    }
  });

  test("heeds the app's tsconfig.json", async () => {
    expect(await textOf('/hono/page')).toBe('<h1>&lt;hi&gt;</h1>');
  });

  test('has the files that an app names from its own place', async () => {
    expect(await textOf('/express/note.txt')).toBe('beside the source');
  });

  test('serves ws, and Socket.IO by polling and by WebSocket', async () => {
    expect(String(await once(socketTo('/express/'), 'message'))).toContain('from ws');
    const { sid } = JSON.parse((await textOf('/socket.io/?EIO=4&transport=polling')).slice(1));
    const polling = `/socket.io/?EIO=4&transport=polling&sid=${sid}`;
    await ask(polling, { method: 'POST', body: '40', http2: true });
    await expect.poll(() => textOf(polling)).toContain('["secure",true]');
    const messages = [];
    const socket = socketTo(`/socket.io/?EIO=4&transport=websocket`);
    socket.once('open', () => socket.send('40')).on('message', (data) => messages.push(`${data}`));
    await expect.poll(() => messages).toContain('42["secure",true]');
  });

  test('has one state for all workers, and keeps it over a reload', async () => {
    const counts = await Promise.all(Array.from({ length: 20 }, () => textOf('/hono/count')));
    expect(new Set(counts).size).toBe(20);
    await reload(caddyfile());
    expect(await textOf('/hono/count')).toBe('21');
  });

  test('runs a copy for each worker on request', async () => {
    await reload(caddyfile('hono {\nevery_worker\n}'));
    const threads = new Set();
    await expect.poll(async () => threads.add(await textOf('/hono/thread')).size).toBe(2);
  });

  test('goes on serving while one of them spins', async () => {
    let isOver = false;
    const stuck = ask('/express/spin').finally(() => (isOver = true));
    for (let i = 0; i < 4; i++) expect(await textOf('/hono/page')).toContain('hi');
    expect([isOver, (await stuck).status]).toEqual([false, 504]);
    await expect.poll(async () => (await ask('/express/who')).status).toBe(200);
  });
});
