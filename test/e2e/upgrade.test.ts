import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { beforeAll, describe, expect, test } from 'vitest';
import { send } from '../kit/client.ts';
import { backend, serve, webSocketEcho } from '../support/backends.ts';
import { dial, udpPeer } from '../support/layer4.ts';
import { runTool } from '../support/peer.ts';
import { pluginBinary } from '../support/plugin-binary.ts';
import { isRunning } from '../support/processes.ts';
import { CONFINED, listening, start, workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

/** It begins with the ID of the process that answers. */
const WHO = 'respond {file./proc/self/stat}';
const RUN = ['run', '--pidfile', 'pid'];

const caddyfile = (site = WHO, options = '', more = '', workers = 1) =>
  `{${CONFINED}admin 127.0.0.1:{$PORT_ADMIN}\nworkers ${workers}\n${options}\n}\n:{$PORT} {\n${site}\n}\n${more}`;

const parentOf = (pid) => Number(/^PPid:\s*(\d+)/m.exec(fs.readFileSync(`/proc/${pid}/status`))[1]);
const ended = (pid) => expect.poll(() => isRunning(pid)).toBe(false);

beforeAll(pluginBinary, 600_000);

/** A workspace whose program is a link, which `install` replaces as a package manager would. */
async function installation(files, env = {}) {
  const program = [];
  const space = await workspace(files, { program, env: { PATH: process.env.PATH, ...env } });
  const at = (name) => path.join(space.dir, name);
  const binary = await pluginBinary();
  const dispose = space[Symbol.asyncDispose];
  const pid = () => Number(fs.readFileSync(at('pid'), 'utf8'));
  function install(script) {
    if (script) fs.writeFileSync(at('next'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    else fs.symlinkSync(binary, at('next'));
    fs.renameSync(at('next'), at('tsddy'));
  }
  install();
  program.push(at('tsddy'));
  const admin = (target, options) =>
    send(space.ports.PORT_ADMIN, target, { method: 'POST', ...options });
  return Object.assign(space, {
    at,
    program,
    binary,
    install,
    pid,
    admin,
    answerer: async () => Number.parseInt((await space.send('/')).text),
    async ready(args = RUN, options = {}) {
      const running = space.start(args, options);
      await expect.poll(() => running.stderr).toContain('serving initial configuration');
      return running;
    },
    /** Resolves to the new process once the old one has let go. */
    async upgrade() {
      const { status, text: body } = await admin('/upgrade');
      expect({ status, body }).toMatchObject({ status: 200 });
      return JSON.parse(body).pid;
    },
    async [Symbol.asyncDispose]() {
      const last = fs.existsSync(at('pid')) && pid();
      if (last && isRunning(last)) process.kill(last, 'SIGQUIT');
      await dispose();
    },
  });
}

/** Sends POSTs on one kept connection after another, and never repeats one. */
function postWithoutPause(port) {
  const agent = new http.Agent({ keepAlive: true });
  const load = { answerers: new Set(), failures: [], count: 0, isOver: false };
  async function client() {
    while (!load.isOver) {
      const body = randomBytes(2000).toString('hex');
      try {
        const request = http.request({
          port,
          host: '127.0.0.1',
          method: 'POST',
          path: '/echo',
          agent,
        });
        const [response] = await once(request.end(body), 'response');
        if ((await text(response)) !== body) throw new Error(`a wrong ${response.statusCode}`);
        load.answerers.add(Number.parseInt(response.headers['x-who']));
        load.count++;
      } catch (error) {
        load.failures.push(error.message);
      }
    }
  }
  const clients = Promise.all(Array.from({ length: 8 }, client));
  const end = () => ((load.isOver = true), clients.then(() => agent.destroy()));
  return Object.assign(load, { end, [Symbol.asyncDispose]: end });
}

describe.skipIf(process.platform !== 'linux')('an upgrade', () => {
  test.skipIf(lacks('curl'))('twice in a row, under load, loses no request', async () => {
    let posts = 0;
    await using upstream = await backend(async (request, response) => {
      posts++;
      response.end(await buffer(request));
    });
    const site = `header X-Who {file./proc/self/stat}\nreverse_proxy /echo ${upstream.address}\nfile_server`;
    const large = randomBytes(24 * 2 ** 20);
    const secure = `localhost {\ntls internal\n${site}\n}`;
    const Caddyfile = caddyfile(site, '', secure, 2);
    await using space = await installation({ Caddyfile, large });
    const running = await space.ready();
    const overTls = { tls: { rejectUnauthorized: false }, headers: { Host: 'localhost' } };
    await expect.poll(() => send(space.ports.PORT_HTTPS, '/', overTls)).toBeDefined();

    const [download] = await once(http.get(`http://127.0.0.1:${space.port}/large`), 'response');
    await using h1 = postWithoutPause(space.port);
    const h2 = { answerers: new Set(), statuses: [] };
    const curling = (async () => {
      const url = `https://localhost:${space.ports.PORT_HTTPS}/echo?[1-100]`;
      const report = '%{stderr}%{http_version} %{response_code} %header{x-who}\n';
      while (!h1.isOver) {
        const args = [
          '-4ksSZ',
          '--no-progress-meter',
          '--parallel-max',
          '8',
          '-d',
          'x',
          '-w',
          report,
          url,
        ];
        for (const line of (await runTool('curl', args)).stderr.trim().split('\n')) {
          const [version, status, who] = line.split(' ');
          h2.statuses.push(`${version} ${status}`);
          h2.answerers.add(Number(who));
        }
      }
    })();
    const pids = [];
    async function seenByAll() {
      pids.push(space.pid());
      await expect.poll(() => [h1, h2].every((each) => each.answerers.has(pids.at(-1)))).toBe(true);
    }
    await seenByAll();
    for (let round = 0; round < 2; round++) {
      space.install();
      process.kill(pids.at(-1), 'SIGUSR2');
      await expect.poll(space.pid).not.toBe(pids.at(-1));
      await seenByAll();
    }
    await Promise.all([h1.end(), curling]);
    expect(h1.failures).toEqual([]);
    expect(new Set(h2.statuses)).toEqual(new Set(['2 200']));
    expect(posts).toBe(h1.count + h2.statuses.length);

    await ended(pids[1]);
    expect(running.child.exitCode).toBe(null);
    expect((await buffer(download)).equals(large)).toBe(true);
    download.socket?.destroy();
    await expect.poll(() => running.child.exitCode).toBe(0);
    expect(space.pid()).toBe(pids[2]);
    expect(running.logs().filter(({ level }) => level === 'error')).toEqual([]);
  });

  test('takes every kind of listener along, and the config that came through the API', async () => {
    await using echo = await serve(net.createServer((socket) => socket.pipe(socket)));
    const [used, spare] = [await serve(net.createServer()), await serve(net.createServer())];
    const abstract = `@tsddy-${randomBytes(8).toString('hex')}`;
    using udpEcho = await udpPeer((datagram) => datagram);
    using udpClient = await udpPeer();
    const proxy = (network, to) => `${network}/127.0.0.1:{$PORT_RAW} {\nroute {\nproxy ${to}\n}\n}`;
    const layer4 = `layer4 {\n${proxy('tcp', echo.address)}\n${proxy('udp', udpEcho.address)}\n}`;
    const config = (binds) => caddyfile(`bind ${binds}\n${WHO}`, layer4, `:0 {\n${WHO}\n}`);
    const binds = `127.0.0.1 unix/{$DIR}/site.sock unix/${abstract} fd/3`;
    await using space = await installation({ Caddyfile: caddyfile('respond file') });
    const stdio = ['pipe', 'pipe', 'pipe', used.server._handle.fd, spare.server._handle.fd];
    const running = await space.ready(RUN, { stdio });
    for (const { server } of [used, spare]) server.close();
    async function load(caddyfileText) {
      const headers = { 'Content-Type': 'text/caddyfile' };
      const body = await space.fill(caddyfileText);
      expect(await space.admin('/load', { headers, body })).toMatchObject({ status: 200 });
    }
    await load(config(binds));
    const chosen = running
      .logs()
      .findLast(
        ({ address, name }) =>
          name &&
          !address.includes(`:${space.port}`) &&
          !address.includes(`:${space.ports.PORT_RAW}`) &&
          address.startsWith('127.'),
      );
    using tunnel = dial(space.ports.PORT_RAW);
    tunnel.socket.write('before ');
    await expect.poll(() => tunnel.text).toBe('before ');

    const upgrade = { pid: undefined };
    void space.upgrade().then((pid) => (upgrade.pid = pid));
    const askByUdp = async (word) =>
      expect(await udpClient.ask(space.ports.PORT_RAW, word)).toBe(word);
    for (let count = 0; !upgrade.pid; count++) await askByUdp(`datagram ${count}`);
    const { pid } = upgrade;
    async function answererAt(place) {
      const options = { host: '127.0.0.1', agent: false, ...place };
      return Number.parseInt(await text((await once(http.get(options), 'response'))[0]));
    }
    const places = [
      { port: space.port },
      { port: used.port },
      { port: Number(chosen.address.split(':')[1]) },
      { socketPath: space.at('site.sock') },
      { socketPath: abstract.replace('@', '\0') },
    ];
    tunnel.socket.end('after');
    expect(await tunnel.ended).toBe('before after');
    await expect.poll(() => running.child.exitCode).toBe(0);
    expect(await Promise.all(places.map(answererAt))).toEqual(places.map(() => pid));
    await askByUdp('later');
    using later = dial(space.ports.PORT_RAW);
    later.socket.end('later');
    expect(await later.ended).toBe('later');

    // The sockets are now the new process's own, to close as it likes.
    await load(caddyfile(`bind fd/4\n${WHO}`));
    expect(await answererAt({ port: spare.port })).toBe(pid);
    await expect(answererAt(places[0])).rejects.toThrow('ECONNREFUSED');
    expect(fs.existsSync(space.at('site.sock'))).toBe(false);
  });

  test('answers on a quiet connection, keeps a tunnel, and lets the old process go in the end', async () => {
    await using upstream = await webSocketEcho();
    const log = 'log {\noutput file {$DIR}/access.log\n}';
    const site = `${log}\nreverse_proxy /ws ${upstream.address}\n@other not path /ws\n${WHO.replace(' ', ' @other ')}`;
    await using space = await installation({ Caddyfile: caddyfile(site, '', '', 0) });
    const running = await space.ready();
    const ask = (client, target, port = space.port) =>
      client.socket.write(`GET ${target} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n\r\n`);
    using quiet = dial(space.port);
    using silent = dial(space.port);
    using admin = dial(space.ports.PORT_ADMIN);
    ask(quiet, '/');
    ask(silent, '/');
    await expect.poll(() => quiet.text && silent.text).toContain('200 OK');
    const tunnel = new WebSocket(`ws://127.0.0.1:${space.port}/ws`);
    await once(tunnel, 'open');

    await space.upgrade();
    fs.renameSync(space.at('access.log'), space.at('rolled.log'));
    await space.admin('/config/@id', {
      headers: { 'Content-Type': 'application/json' },
      body: '"new"',
    });
    quiet.text = '';
    ask(quiet, '/late');
    ask(admin, '/config/@id', space.ports.PORT_ADMIN);
    expect(await quiet.ended).toMatch(/200 OK.*Connection: close/s);
    expect(await admin.ended).toContain('"new"');
    await expect.poll(() => fs.readFileSync(space.at('access.log'), 'utf8')).toContain('/late');

    await silent.ended;
    tunnel.send('still here');
    expect((await once(tunnel, 'message'))[0].data).toBe('still here');
    // A stop of the server is a stop of all its processes.
    const pid = space.pid();
    process.kill(pid);
    await once(tunnel, 'close');
    expect(await running.exited).toBe(0);
    expect(fs.existsSync(space.at('pid'))).toBe(false);
  });

  test('that fails leaves the old process serving, and says why', async () => {
    const site = `bind 127.0.0.1 unix/{$DIR}/site.sock\n${WHO}\nlog {\noutput file {$DIR}/logs/a\n}`;
    const env = { TSDDY_UPGRADE_TIMEOUT: '8s' };
    await using space = await installation({ Caddyfile: caddyfile(site) }, env);
    const running = await space.ready();
    async function expectFailure(reason) {
      const { status, text: body } = await space.admin('/upgrade');
      expect([status, body]).toEqual([500, expect.stringMatching(reason)]);
      await expect
        .poll(() => running.logs().findLast(({ msg }) => msg === 'the upgrade failed')?.error)
        .toMatch(reason);
      expect([await space.answerer(), space.pid()]).toEqual([running.child.pid, running.child.pid]);
      expect(fs.existsSync(space.at('site.sock'))).toBe(true);
    }
    fs.rmSync(space.at('tsddy'));
    await expectFailure(/no such file/);
    space.install('echo 1 > pid; exit 7');
    await expectFailure(/exit status 7/);
    fs.chmodSync(space.at('tsddy'), 0o644);
    await expectFailure(/may not be executed/);
    space.install();
    fs.rmSync(space.at('logs'), { recursive: true });
    await space.write({ logs: 'in the way' });
    await expectFailure(/cannot open the log file/);
    fs.rmSync(space.at('logs'));
    expect((await space.admin('/upgrade?program=/bin/sh')).status).toBe(409);
    expect(await space.upgrade()).toBe(await space.answerer());
  });

  test('that hangs is given up after a while, or when the server is stopped', async () => {
    await using space = await installation(
      { Caddyfile: caddyfile() },
      { TSDDY_UPGRADE_TIMEOUT: '1s' },
    );
    const running = await space.ready();
    space.install('echo $$ >> hung; exec sleep 100');
    const hung = () => fs.readFileSync(space.at('hung'), 'utf8').trim().split('\n');
    expect((await space.admin('/upgrade')).text).toContain('did not serve within 1 s');
    expect(await space.answerer()).toBe(running.child.pid);
    running.child.kill('SIGUSR2');
    await expect.poll(hung).toHaveLength(2);
    running.child.kill('SIGTERM');
    expect(await running.exited).toBe(0);
    expect(hung().filter(isRunning)).toEqual([]);
  });

  test('is joined by a second signal, and holds a change of the config for the new process', async () => {
    await using space = await installation({ Caddyfile: caddyfile() });
    const running = await space.ready();
    space.install(
      `echo >> started; until [ -e go ]; do sleep 0.02; done; exec ${space.binary} "$@"`,
    );
    running.child.kill('SIGUSR2');
    await expect.poll(() => fs.existsSync(space.at('started'))).toBe(true);
    running.child.kill('SIGUSR2');
    await space.write({ Caddyfile: caddyfile('respond changed') });
    space.program[0] = space.binary;
    const reload = space.run(['reload']);
    await expect.poll(() => running.stderr).toContain('"uri":"/load"');
    await space.write({ go: '' });
    expect(await reload).toMatchObject({ status: 0 });
    await expect.poll(() => running.child.exitCode).toBe(0);
    expect((await space.send('/')).text).toBe('changed');
    expect(running.logs().filter(({ msg }) => msg === 'upgrading')).toHaveLength(1);
  });

  test('after start keeps the environment, the watch and the programs', async () => {
    const app = `require('http').createServer((_, r) => r.end(String(process.pid))).listen(process.argv[2], '127.0.0.1')`;
    const supervisor = `supervisor {\n${process.execPath} app.cjs {$PORT_APP}\n}`;
    const site = (word) =>
      caddyfile(
        `respond / "${word} {env.SECRET}"\nreverse_proxy 127.0.0.1:{$PORT_APP} {\nlb_try_duration 30s\nlb_try_interval 20ms\n}`,
        supervisor,
      );
    await using space = await installation({
      Caddyfile: site('one'),
      env: 'SECRET=kept',
      'app.cjs': app,
    });
    const starter = space.start(['start', '--pidfile', 'pid', '--watch', '--envfile', 'env']);
    await expect.poll(() => starter.child.exitCode).toBe(0);
    const [first, firstApp] = [space.pid(), (await space.send('/app')).text];
    fs.rmSync(space.at('env'));

    await space.upgrade();
    await Promise.all([ended(first), ended(firstApp)]);
    const secondApp = (await space.send('/app')).text;
    expect(parentOf(secondApp)).toBe(space.pid());
    expect(starter.stderr).not.toContain('EADDRINUSE');
    expect((await space.send('/')).text).toBe('one kept');
    await space.write({ Caddyfile: site('two') });
    await expect.poll(async () => (await space.send('/')).text).toBe('two kept');

    const socketsOf = (pid) =>
      fs
        .readdirSync(`/proc/${pid}/fd`)
        .filter((fd) => fd > 2 && fs.readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith('socket'));
    // Its own listener, and the proxy's connection.
    expect(socketsOf(secondApp).length).toBeLessThanOrEqual(2);
  });

  // With NotifyAccess=main, its default, systemd drops what any other process sends.
  test.skipIf(lacks('python3'))(
    'is told to systemd by the process that it listens to',
    async () => {
      const MANAGER = `import socket, struct, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
s.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
s.bind(sys.argv[1])
while True:
  state, [(_, _, sender)], _, _ = s.recvmsg(999, 99)
  print(struct.unpack('iII', sender)[0], *state.decode().split())`;
      await using space = await installation({ Caddyfile: caddyfile() });
      await using manager = start([findTool('python3'), '-uc', MANAGER, space.at('notify')]);
      await expect.poll(() => fs.existsSync(space.at('notify'))).toBe(true);
      const running = await space.ready(RUN, { env: { NOTIFY_SOCKET: space.at('notify') } });
      using _ = dial(space.port);
      const [old, next] = [running.child.pid, await space.upgrade()];
      // Only as a child of systemd would its end be noticed.
      expect(parentOf(next)).not.toBe(old);
      process.kill(next);
      await running.exited;
      await expect
        .poll(() => manager.stdout.trim().split('\n'))
        .toEqual([
          `${old} READY=1`,
          `${old} MAINPID=${next} READY=1 STATUS=`,
          `${next} READY=1`,
          `${next} STOPPING=1`,
        ]);
    },
  );

  test('under a plain supervisor leaves the first process standing in, to its last signal', async () => {
    await using space = await installation({ Caddyfile: caddyfile() });
    const running = await space.ready(['run']);
    const pid = await space.upgrade();
    await expect.poll(() => running.stderr).toContain('shutdown complete');
    expect([running.child.exitCode, await space.answerer()]).toEqual([null, pid]);
    running.child.kill('SIGKILL');
    await ended(pid);
  });

  const NAMESPACE = [
    '--user',
    '--map-root-user',
    '--pid',
    '--fork',
    '--kill-child',
    '--mount-proc',
  ];
  const canUnshare = !lacks('unshare') && spawnSync('unshare', [...NAMESPACE, 'true']).status === 0;
  test.skipIf(!canUnshare)('as PID 1 keeps the container alive, and leaves no zombie', async () => {
    await using space = await installation({ Caddyfile: caddyfile() });
    space.program.unshift(findTool('unshare'), ...NAMESPACE);
    const running = space.start(['run']);
    await listening(running, space.port);
    const childrenOf = (pid) =>
      fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
    const [init] = childrenOf(running.child.pid).map(Number);
    let last = await space.answerer();
    expect(last).toBe(1);
    for (let round = 1; round <= 3; round++) {
      process.kill(init, 'SIGUSR2');
      await expect.poll(() => running.stderr.split('shutdown complete').length).toBe(round + 1);
      expect(await space.answerer()).toBeGreaterThan(last);
      last = await space.answerer();
    }
    await expect.poll(() => childrenOf(init)).toHaveLength(1);
    process.kill(init, 'SIGTERM');
    expect(await running.exited).toBe(0);
  });
});
