import { existsSync } from 'node:fs';
import { readFile, rename } from 'node:fs/promises';
import net from 'node:net';
import path from 'node:path';
import { expect, test } from 'vitest';
import { send } from '../kit/client.ts';
import { CONFINED, start, workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const caddyfile = (site, options = 'admin 127.0.0.1:{$PORT_ADMIN}', workers = 0) =>
  `{\n${options}\nworkers ${workers}${CONFINED}}\n:{$PORT} {\n${site}\n}\n`;

const PRINT_DATAGRAMS = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
s.bind(sys.argv[1])
while True: print(s.recv(99).decode(), end='')`;

const served = async (space) => (await space.send('/')).text;
const logged = (running, message) => expect.poll(() => running.stderr).toContain(message);

async function ready(space, ...args) {
  const running = await space.serve(['run', ...args]);
  await logged(running, 'serving initial configuration');
  return running;
}

test('start, reload and stop drive a server in the background', async () => {
  const admin = 'admin unix/{$DIR}/admin.sock';
  await using space = await workspace({ Caddyfile: caddyfile('respond one', admin) });
  const pidFile = path.join(space.dir, 'pid');
  const starter = space.start(['start', '--pidfile', 'pid']);
  await expect.poll(() => starter.child.exitCode).toBe(0);
  const pid = Number(await readFile(pidFile, 'utf8'));
  try {
    expect(starter.stdout).toContain(`pid=${pid}`);
    expect(await served(space)).toBe('one');
    const second = await space.run(['start', '--pidfile', 'pid']);
    expect(second).toMatchObject({ status: 1, stderr: expect.stringContaining('already in use') });

    await space.write({ Caddyfile: caddyfile('respond two 42', admin) });
    const refused = await space.run(['reload']);
    expect(refused).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/Caddyfile:9: .*"42"/),
    });
    expect(refused.stderr).not.toContain('body:1');
    await space.write({ Caddyfile: caddyfile('respond two', admin) });
    expect((await space.run(['reload'])).status).toBe(0);
    expect(await served(space)).toBe('two');

    const env = { CADDY_ADMIN: `unix/${space.dir}/admin.sock` };
    expect((await space.run(['stop'], { env })).status).toBe(0);
    await expect(served(space)).rejects.toThrow('ECONNREFUSED');
    await expect.poll(() => existsSync(pidFile)).toBe(false);
  } finally {
    if (existsSync(pidFile)) process.kill(pid);
  }
});

test('--watch follows edits, replacements and imports, and outlives a mistake', async () => {
  await using space = await workspace({ Caddyfile: caddyfile('import part'), part: 'respond one' });
  const running = await ready(space, '--watch');
  await space.write({ part: 'respond two' });
  await expect.poll(() => served(space)).toBe('two');
  await space.write({ part: 'rspond three' });
  await logged(running, 'was not reloaded');
  expect(await served(space)).toBe('two');
  await space.write({ next: caddyfile('respond four') });
  await rename(path.join(space.dir, 'next'), path.join(space.dir, 'Caddyfile'));
  await expect.poll(() => served(space)).toBe('four');
});

test.for([
  ['Caddyfile', '# to do\n'],
  ['a.json', ' \n'],
  ['a.yaml', '---\n# to do\n'],
])('an emptied %s is refused by every way of reloading', async ([file, blank]) => {
  await using space = await workspace({ Caddyfile: caddyfile('respond one') });
  if (file !== 'Caddyfile') await space.write({ [file]: (await space.run(['adapt'])).stdout });
  const running = await ready(space, '--watch', '--config', file);
  const refusals = () => running.logs().filter(({ error }) => error?.includes('is empty')).length;
  await space.write({ [file]: blank });
  await expect.poll(refusals).toBe(1);
  running.child.kill('SIGUSR1');
  await expect.poll(refusals).toBe(2);

  const admin = space.ports.PORT_ADMIN;
  const reload = await space.run(['reload', '--config', file, '--address', `127.0.0.1:${admin}`]);
  expect([reload.status, reload.stderr]).toEqual([1, expect.stringContaining('file is empty')]);
  const headers = { 'Content-Type': `text/${file.split('.').at(-1)}` };
  const loaded = await send(admin, '/load', { method: 'POST', headers, body: blank });
  expect([loaded.status, loaded.text]).toEqual([400, expect.stringContaining('is empty')]);
  expect(await served(space)).toBe('one');
});

test('USR1 reloads the file until the API changes the config, which --resume brings back', async () => {
  await using space = await workspace({ Caddyfile: caddyfile('respond one') });
  const running = await ready(space);
  expect((await space.run(['reload', '--force'])).status).toBe(0);
  await space.write({ Caddyfile: caddyfile('respond two') });
  running.child.kill('SIGHUP');
  running.child.kill('SIGUSR1');
  await expect.poll(() => served(space)).toBe('two');

  const body = await space.fill(caddyfile('respond three'));
  const headers = { 'Content-Type': 'text/caddyfile' };
  await send(space.ports.PORT_ADMIN, '/load', { method: 'POST', headers, body });
  running.child.kill('SIGUSR1');
  await logged(running, 'ignoring SIGUSR1');
  running.child.kill('SIGTERM');
  expect(await running.exited).toBe(0);

  const resumed = await ready(space, '--resume', '--config', 'Caddyfile');
  expect(await served(space)).toBe('three');
  resumed.child.kill('SIGQUIT');
  expect(await resumed.exited).toBe(2);
});

test('a first INT waits for requests under way, and a second one quits with 2', async () => {
  const sockets = [];
  await using upstream = net.createServer((socket) => sockets.push(socket.resume()));
  await new Promise((resolve) => upstream.listen(0, '127.0.0.1', resolve));
  const site = `reverse_proxy 127.0.0.1:${upstream.address().port}`;
  await using space = await workspace({ Caddyfile: caddyfile(site, 'admin off') });
  const running = await ready(space);
  const waiting = served(space).catch(() => 'cut');
  await expect.poll(() => sockets).toHaveLength(1);
  running.child.kill('SIGINT');
  await logged(running, 'shutting down');
  running.child.kill('SIGINT');
  expect([await running.exited, await waiting]).toEqual([2, 'cut']);
});

test.skipIf(lacks('python3'))(
  'a service manager hears when it is ready and when it stops',
  async () => {
    await using space = await workspace({ Caddyfile: caddyfile('respond one', 'admin off') });
    const socket = path.join(space.dir, 'notify.sock');
    await using manager = start([findTool('python3'), '-uc', PRINT_DATAGRAMS, socket]);
    await expect.poll(() => existsSync(socket)).toBe(true);
    const running = space.start(['run'], { env: { NOTIFY_SOCKET: socket } });
    await expect.poll(() => manager.stdout).toBe('READY=1');
    expect(await served(space)).toBe('one');
    running.child.kill('SIGTERM');
    await expect.poll(() => manager.stdout).toBe('READY=1STOPPING=1');
  },
);

// The states are those of sd_notify(3), where a reload begins with RELOADING and ends with READY.
test.skipIf(lacks('python3'))(
  'a service manager hears of reloads, and of a stop through the admin API',
  async () => {
    await using space = await workspace({ Caddyfile: caddyfile('respond one') });
    const socket = path.join(space.dir, 'notify.sock');
    await using manager = start([findTool('python3'), '-uc', PRINT_DATAGRAMS, socket]);
    await expect.poll(() => existsSync(socket)).toBe(true);
    const running = space.start(['run'], { env: { NOTIFY_SOCKET: socket } });
    async function expectStates(pattern) {
      await expect.poll(() => manager.stdout).toMatch(pattern);
      manager.stdout = '';
    }
    await expectStates(/^READY=1$/);
    const post = (target, body) =>
      send(space.ports.PORT_ADMIN, target, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body,
      });
    await post('/load', '{"apps":{"absent":{}}}');
    await expectStates(/^RELOADING=1\nMONOTONIC_USEC=\d+READY=1\nSTATUS=.*absent/);
    running.child.kill('SIGUSR1');
    await expectStates(/^RELOADING=1\n.*READY=1\nSTATUS=$/s);
    await post('/stop');
    await expectStates(/^STOPPING=1$/);
  },
);

// Only a binary can keep Node from reading the variable.
test.skipIf(!process.env.TSDDY_BIN)(
  "another program's NODE_OPTIONS reaches no thread",
  async () => {
    await using space = await workspace({
      Caddyfile: caddyfile('respond {env.NODE_OPTIONS}', undefined, 2),
    });
    await space.serve(['run'], { env: { NODE_OPTIONS: '--require ./tracing.js' } });
    expect(await served(space)).toBe('--require ./tracing.js');
  },
);

test('each thread gives a CPU profile and a heap snapshot', async () => {
  await using space = await workspace({ Caddyfile: caddyfile('respond one', undefined, 1) });
  await ready(space);
  const get = async (target) => JSON.parse((await send(space.ports.PORT_ADMIN, target)).text);
  expect((await get('/debug/threads')).map(({ thread }) => thread)).toEqual([0, 1]);
  for (const thread of [0, 1]) {
    const profile = await get(`/debug/profile?thread=${thread}&seconds=0.1`);
    expect(profile.nodes[0].callFrame.functionName).toBe('(root)');
    expect(profile.samples.length).toBeGreaterThan(0);
  }
  const { snapshot, nodes } = await get('/debug/heap?thread=1');
  expect(nodes).toHaveLength(snapshot.node_count * snapshot.meta.node_fields.length);
  expect((await get('/debug/heap?thread=2')).error).toContain('no thread 2');
  expect(await served(space)).toBe('one');
});
